/*
 * The requests of ioctl that do not say what they write, or say it wrongly, or are common. record/unknown_ioctls.c
 * deals with all others.
 */
#include <asm/ioctls.h>
#include <asm/termbits.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/hdreg.h>
#include <linux/kd.h>
#include <linux/loop.h>
#include <linux/net_tstamp.h>
#include <linux/serial.h>
#include <linux/sockios.h>
#include <linux/vt.h>
#include <net/if.h>
#include <net/if_arp.h>

/* This one must follow libc's headers. */
#include <linux/if_tun.h>

#include "common/file_ioctls.h"
#include "common/nested.h"
#include "common/table.h"

/* Not in all headers, or only in some that clash with libc's. */
#define BLKPG _IO(0x12, 105)
#define PROCMAP_QUERY_ _IOWR('f', 17, char[104])
#define USERFAULTFD_IOC_NEW_ _IO(0xaa, 0)
#define SIOCGIWNAME_ 0x8b01

typedef uint16_t WindowSize[4], OldTerminalModes[9];
typedef char WirelessRequest[32];

static void nested_extents(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state) {
  (void)call, (void)result;
  visit_readable(address, sizeof(struct fiemap), visit, state);
  struct fiemap map = VALUE_AT(struct fiemap, address);
  u64 count = min(map.fm_mapped_extents, map.fm_extent_count);
  visit_readable(address + sizeof map, count * sizeof(struct fiemap_extent), visit, state);
}

static void nested_duplicates(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state) {
  (void)call, (void)result;
  struct file_dedupe_range range = VALUE_AT(struct file_dedupe_range, address);
  visit_readable(address, sizeof range + range.dest_count * sizeof(struct file_dedupe_range_info), visit, state);
}

static void nested_time_stamping(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state) {
  (void)call, (void)result;
  visit_readable((u64)VALUE_AT(struct ifreq, address).ifr_data, sizeof(struct hwtstamp_config), visit, state);
}

const Command ioctl_commands[] = {
    /* Terminals */
    {TCGETS, {ARGUMENTS(3), EFFECTS(OUT(2, struct termios))}},
    {TCSETS, {ARGUMENTS(3), EFFECTS(IN(2, struct termios))}},
    {TCSETSW, {ARGUMENTS(3), BLOCKS, EFFECTS(IN(2, struct termios))}},
    {TCSETSF, {ARGUMENTS(3), BLOCKS, EFFECTS(IN(2, struct termios))}},
    {TCGETS2, {ARGUMENTS(3), EFFECTS(OUT(2, struct termios2))}},
    {TCSETS2, {ARGUMENTS(3), EFFECTS(IN(2, struct termios2))}},
    {TCSETSW2, {ARGUMENTS(3), BLOCKS, EFFECTS(IN(2, struct termios2))}},
    {TCSETSF2, {ARGUMENTS(3), BLOCKS, EFFECTS(IN(2, struct termios2))}},
    {TCFLSH, {ARGUMENTS(3)}},
    {TCSBRK, {ARGUMENTS(3), BLOCKS}},
    {TCXONC, {ARGUMENTS(3)}},
    {TIOCGWINSZ, {ARGUMENTS(3), EFFECTS(OUT(2, WindowSize))}},
    {TIOCSWINSZ, {ARGUMENTS(3), EFFECTS(IN(2, WindowSize))}},
    {TIOCGPGRP, {ARGUMENTS(3), EFFECTS(OUT(2, pid_t))}},
    {TIOCSPGRP, {ARGUMENTS(3), EFFECTS(IN(2, pid_t))}},
    {TIOCGSID, {ARGUMENTS(3), EFFECTS(OUT(2, pid_t))}},
    {TIOCSCTTY, {ARGUMENTS(3)}},
    {TIOCNOTTY, {ARGUMENTS(2)}},
    {TIOCGPTN, {ARGUMENTS(3), EFFECTS(OUT(2, unsigned))}},
    {TIOCGPTPEER, {ARGUMENTS(3)}},
    {TIOCSPTLCK, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {TIOCOUTQ, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {TCGETA, {ARGUMENTS(3), EFFECTS(OUT(2, OldTerminalModes))}},
    {TCSETA, {ARGUMENTS(3), EFFECTS(IN(2, OldTerminalModes))}},
    {TCSETAW, {ARGUMENTS(3), BLOCKS, EFFECTS(IN(2, OldTerminalModes))}},
    {TCSETAF, {ARGUMENTS(3), BLOCKS, EFFECTS(IN(2, OldTerminalModes))}},
    {TIOCEXCL, {ARGUMENTS(2)}},
    {TIOCNXCL, {ARGUMENTS(2)}},
    {TIOCCONS, {ARGUMENTS(2)}},
    {TIOCVHANGUP, {ARGUMENTS(2)}},
    {TIOCCBRK, {ARGUMENTS(2)}},
    {TIOCSERCONFIG, {ARGUMENTS(2)}},
    {TCSBRKP, {ARGUMENTS(3), BLOCKS}},
    {TIOCSBRK, {ARGUMENTS(3), BLOCKS}},
    {TIOCMIWAIT, {ARGUMENTS(3), BLOCKS}},
    {TIOCSIG, {ARGUMENTS(3)}},
    {TIOCSSERIAL, {ARGUMENTS(3)}},
    {TIOCSLCKTRMIOS, {ARGUMENTS(3)}},
    {TIOCSTI, {ARGUMENTS(3), EFFECTS(IN(2, char))}},
    {TIOCMBIS, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {TIOCMBIC, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {TIOCMSET, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {TIOCSSOFTCAR, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {TIOCPKT, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {TIOCSETD, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {TIOCMGET, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {TIOCGSOFTCAR, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {TIOCGETD, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {TIOCSERGETLSR, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {TIOCGDEV, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {TIOCGPKT, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {TIOCGPTLCK, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {TIOCGEXCL, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {TIOCGLCKTRMIOS, {ARGUMENTS(3), EFFECTS(OUT(2, struct termios))}},
    {TIOCGSERIAL, {ARGUMENTS(3), EFFECTS(OUT(2, struct serial_struct))}},
    {TIOCGICOUNT, {ARGUMENTS(3), EFFECTS(OUT(2, struct serial_icounter_struct))}},
    {TIOCGRS485, {ARGUMENTS(3), EFFECTS(OUT(2, struct serial_rs485))}},
    {TIOCSRS485, {ARGUMENTS(3), EFFECTS(OUT(2, struct serial_rs485))}},
    {TIOCGISO7816, {ARGUMENTS(3), EFFECTS(OUT(2, struct serial_iso7816))}},
    {TIOCSISO7816, {ARGUMENTS(3), EFFECTS(OUT(2, struct serial_iso7816))}},
    {KDGKBTYPE, {ARGUMENTS(3), EFFECTS(OUT(2, char))}},
    {KDGETMODE, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {KDGKBMODE, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {VT_GETSTATE, {ARGUMENTS(3), EFFECTS(OUT(2, struct vt_stat))}},

    /* Files */
    {FIONREAD, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {FIONBIO, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {FIOASYNC, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {FIOCLEX, {ARGUMENTS(2)}},
    {FIONCLEX, {ARGUMENTS(2)}},
    {FS_IOC_GETFLAGS, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {FIOQSIZE, {ARGUMENTS(3), EFFECTS(OUT(2, u64))}},
    {FIBMAP, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {FIGETBSZ, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {FS_IOC_GETVERSION, {ARGUMENTS(3), EFFECTS(OUT(2, long))}}, /* Most write an int, but FUSE goes by the request. */
    {FS_IOC_SETFLAGS, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {FIFREEZE, {ARGUMENTS(2), BLOCKS}},
    {FITHAW, {ARGUMENTS(2), BLOCKS}},
    {FIDEDUPERANGE, {ARGUMENTS(3), EFFECTS(OUT_NESTED(2)), NESTED_WRITES(nested_duplicates)}},
    {FS_IOC_FIEMAP, {ARGUMENTS(3), EFFECTS(UPDATED_NESTED(2)), NESTED_WRITES(nested_extents)}},
    {PROCMAP_QUERY_, {FAILS(ENOTTY)}},
    {USERFAULTFD_IOC_NEW_, {REFUSED(ENOTTY)}},

    /* These change a file, which may be mapped. */
    {FICLONE, {ARGUMENTS(3), BY(SPECIAL_CASE)}},
    {FICLONERANGE, {ARGUMENTS(3), BY(SPECIAL_CASE), EFFECTS(IN(2, struct file_clone_range))}},
    {FS_IOC_UNRESVSP_, {ARGUMENTS(3), BY(SPECIAL_CASE)}},
    {FS_IOC_UNRESVSP64_, {ARGUMENTS(3), BY(SPECIAL_CASE)}},
    {FS_IOC_ZERO_RANGE_, {ARGUMENTS(3), BY(SPECIAL_CASE)}},
    /* These change two at once, which record/file_changes.c cannot follow. */
    {EXT4_IOC_MOVE_EXT_, {REFUSED(ENOTTY)}},
    {EXT4_IOC_SWAP_BOOT_, {REFUSED(ENOTTY)}},
    {F2FS_IOC_MOVE_RANGE_, {REFUSED(ENOTTY)}},
    {XFS_IOC_SWAPEXT_, {REFUSED(ENOTTY)}},
    {XFS_IOC_EXCHANGE_RANGE_, {REFUSED(ENOTTY)}},
    {XFS_IOC_COMMIT_RANGE_, {REFUSED(ENOTTY)}},

    /* Block devices */
    {BLKGETSIZE64, {ARGUMENTS(3), EFFECTS(OUT(2, u64))}},
    {BLKGETSIZE, {ARGUMENTS(3), EFFECTS(OUT(2, long))}},
    {BLKRAGET, {ARGUMENTS(3), EFFECTS(OUT(2, long))}},
    {BLKFRAGET, {ARGUMENTS(3), EFFECTS(OUT(2, long))}},
    {BLKROGET, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {BLKSSZGET, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {BLKBSZGET, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {BLKIOMIN, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {BLKIOOPT, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {BLKALIGNOFF, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {BLKPBSZGET, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {BLKDISCARDZEROES, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {BLKSECTGET, {ARGUMENTS(3), EFFECTS(OUT(2, short))}},
    {BLKROTATIONAL, {ARGUMENTS(3), EFFECTS(OUT(2, short))}},
    {BLKROSET, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {BLKBSZSET, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {BLKRASET, {ARGUMENTS(3)}},
    {BLKFRASET, {ARGUMENTS(3)}},
    {BLKPG, {ARGUMENTS(3)}},
    {BLKRRPART, {ARGUMENTS(2), BLOCKS}},
    {BLKFLSBUF, {ARGUMENTS(2), BLOCKS}},
    {BLKDISCARD, {ARGUMENTS(3), BLOCKS, EFFECTS(IN(2, u64[2]))}},
    {BLKSECDISCARD, {ARGUMENTS(3), BLOCKS, EFFECTS(IN(2, u64[2]))}},
    {BLKZEROOUT, {ARGUMENTS(3), BLOCKS, EFFECTS(IN(2, u64[2]))}},
    {HDIO_GETGEO, {ARGUMENTS(3), EFFECTS(OUT(2, struct hd_geometry))}},
    {LOOP_SET_STATUS, {ARGUMENTS(3)}},
    {LOOP_SET_STATUS64, {ARGUMENTS(3)}},
    {LOOP_CONFIGURE, {ARGUMENTS(3)}},
    {LOOP_SET_BLOCK_SIZE, {ARGUMENTS(3)}},
    {LOOP_GET_STATUS, {ARGUMENTS(3), EFFECTS(OUT(2, struct loop_info))}},
    {LOOP_GET_STATUS64, {ARGUMENTS(3), EFFECTS(OUT(2, struct loop_info64))}},

    /* Sockets and interfaces */
    {SIOCATMARK, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {SIOCOUTQNSD, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {SIOCGSTAMP_OLD, {ARGUMENTS(3), EFFECTS(OUT(2, struct timeval))}},
    {SIOCETHTOOL, {CHOSEN_BY(ethtool_entry)}},
    {SIOCGIFCONF, {ARGUMENTS(3), BY(DESCRIPTORS), EFFECTS(OUT(2, struct ifconf))}},
    {SIOCGIFNAME, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIFINDEX, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIFFLAGS, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIFADDR, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIFNETMASK, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIFBRDADDR, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIFHWADDR, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIFMTU, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIFTXQLEN, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {FIOGETOWN, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {SIOCGPGRP, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {FIOSETOWN, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {SIOCSPGRP, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {SIOCGSTAMPNS_OLD, {ARGUMENTS(3), EFFECTS(OUT(2, struct timespec))}},
    {SIOCGSKNS, {ARGUMENTS(2)}},
    {SIOCGIFDSTADDR, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIFMETRIC, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIFMEM, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIFENCAP, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIFSLAVE, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIFPFLAGS, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIFCOUNT, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIFMAP, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGMIIPHY, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGMIIREG, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCSIFNAME, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {TUNSETIFF, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {TUNGETIFF, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq))}},
    {SIOCGIWNAME_, {ARGUMENTS(3), EFFECTS(OUT(2, WirelessRequest))}},
    {SIOCGARP, {ARGUMENTS(3), EFFECTS(OUT(2, struct arpreq))}},
    {SIOCSHWTSTAMP, {ARGUMENTS(3), EFFECTS(OUT_NESTED(2)), NESTED_WRITES(nested_time_stamping)}},
    {SIOCGHWTSTAMP, {ARGUMENTS(3), EFFECTS(OUT(2, struct ifreq), OUT_NESTED(2)), NESTED_WRITES(nested_time_stamping)}},
    {SIOCSMIIREG, {ARGUMENTS(3)}},
    {SIOCADDRT, {ARGUMENTS(3)}},
    {SIOCDELRT, {ARGUMENTS(3)}},
    {SIOCSIFLINK, {ARGUMENTS(3)}},
    {SIOCSIFFLAGS, {ARGUMENTS(3)}},
    {SIOCSIFADDR, {ARGUMENTS(3)}},
    {SIOCDIFADDR, {ARGUMENTS(3)}},
    {SIOCSIFDSTADDR, {ARGUMENTS(3)}},
    {SIOCSIFBRDADDR, {ARGUMENTS(3)}},
    {SIOCSIFNETMASK, {ARGUMENTS(3)}},
    {SIOCSIFMETRIC, {ARGUMENTS(3)}},
    {SIOCSIFMEM, {ARGUMENTS(3)}},
    {SIOCSIFMTU, {ARGUMENTS(3)}},
    {SIOCSIFHWADDR, {ARGUMENTS(3)}},
    {SIOCSIFHWBROADCAST, {ARGUMENTS(3)}},
    {SIOCSIFENCAP, {ARGUMENTS(3)}},
    {SIOCSIFSLAVE, {ARGUMENTS(3)}},
    {SIOCSIFPFLAGS, {ARGUMENTS(3)}},
    {SIOCSIFTXQLEN, {ARGUMENTS(3)}},
    {SIOCSIFMAP, {ARGUMENTS(3)}},
    {SIOCADDMULTI, {ARGUMENTS(3)}},
    {SIOCDELMULTI, {ARGUMENTS(3)}},
    {SIOCSARP, {ARGUMENTS(3)}},
    {SIOCDARP, {ARGUMENTS(3)}},
    {SIOCBONDENSLAVE, {ARGUMENTS(3)}},
    {SIOCBONDRELEASE, {ARGUMENTS(3)}},
    {SIOCBONDSETHWADDR, {ARGUMENTS(3)}},
    {SIOCBONDCHANGEACTIVE, {ARGUMENTS(3)}},
    {SIOCBRADDBR, {ARGUMENTS(3)}},
    {SIOCBRDELBR, {ARGUMENTS(3)}},
    {SIOCBRADDIF, {ARGUMENTS(3)}},
    {SIOCBRDELIF, {ARGUMENTS(3)}},
    {TUNSETQUEUE, {ARGUMENTS(3)}},
    {TUNSETTXFILTER, {ARGUMENTS(3)}},
    {TUNATTACHFILTER, {ARGUMENTS(3)}},

    OTHERWISE(ARGUMENTS(3), BLOCKS, BY(SPECIAL_CASE)),
};
