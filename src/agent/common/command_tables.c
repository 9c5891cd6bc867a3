/* The commands that can be recorded, for the syscalls that are many calls in one. */
#include <asm/ioctls.h>
#include <asm/prctl.h>
#include <asm/termbits.h>
#include <linux/futex.h>
#include <linux/prctl.h>
#include <linux/sockios.h>
#include <net/if.h>

#include "common/nested.h"
#include "common/table.h"

/* From <linux/fs.h>, which cannot be included beside libc's headers. */
#define FICLONE _IOW(0x94, 9, int)
#define FS_IOC_GETFLAGS _IOR('f', 1, long)
#define BLKGETSIZE64 _IOR(0x12, 114, size_t)

typedef uint16_t WindowSize[4];
typedef char ProcessName[16];

const Command ioctl_commands[] = {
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
    {FIONREAD, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {FIONBIO, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {FIOASYNC, {ARGUMENTS(3), EFFECTS(IN(2, int))}},
    {FIOCLEX, {ARGUMENTS(2)}},
    {FIONCLEX, {ARGUMENTS(2)}},
    {FICLONE, {ARGUMENTS(3)}},
    {FS_IOC_GETFLAGS, {ARGUMENTS(3), EFFECTS(OUT(2, int))}},
    {BLKGETSIZE64, {ARGUMENTS(3), EFFECTS(OUT(2, u64))}},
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
    {0},
};

const Command fcntl_commands[] = {
    {F_DUPFD, {ARGUMENTS(3)}},
    {F_DUPFD_CLOEXEC, {ARGUMENTS(3)}},
    {F_GETFD, {ARGUMENTS(2), BY(DESCRIPTORS)}},
    {F_SETFD, {ARGUMENTS(3), BY(DESCRIPTORS)}},
    {F_GETFL, {ARGUMENTS(2), BY(DESCRIPTORS)}},
    {F_SETFL, {ARGUMENTS(3), BY(DESCRIPTORS)}},
    {F_GETLK, {ARGUMENTS(3), EFFECTS(OUT(2, struct flock))}},
    {F_SETLK, {ARGUMENTS(3)}},
    {F_SETLKW, {ARGUMENTS(3), BLOCKS}},
    {F_OFD_GETLK, {ARGUMENTS(3), EFFECTS(OUT(2, struct flock))}},
    {F_OFD_SETLK, {ARGUMENTS(3)}},
    {F_OFD_SETLKW, {ARGUMENTS(3), BLOCKS}},
    {F_GETOWN, {ARGUMENTS(2)}},
    {F_SETOWN, {ARGUMENTS(3)}},
    {F_GETOWN_EX, {ARGUMENTS(3), EFFECTS(OUT(2, struct f_owner_ex))}},
    {F_SETOWN_EX, {ARGUMENTS(3), EFFECTS(IN(2, struct f_owner_ex))}},
    {F_GETSIG, {ARGUMENTS(2)}},
    {F_SETSIG, {ARGUMENTS(3)}},
    {F_GETLEASE, {ARGUMENTS(2)}},
    {F_SETLEASE, {ARGUMENTS(3)}},
    {F_NOTIFY, {ARGUMENTS(3)}},
    {F_GETPIPE_SZ, {ARGUMENTS(2)}},
    {F_SETPIPE_SZ, {ARGUMENTS(3)}},
    {F_GET_SEALS, {ARGUMENTS(2)}},
    {F_ADD_SEALS, {ARGUMENTS(3)}},
    {F_GET_RW_HINT, {ARGUMENTS(3), EFFECTS(OUT(2, u64))}},
    {F_SET_RW_HINT, {ARGUMENTS(3), EFFECTS(IN(2, u64))}},
    {F_GET_FILE_RW_HINT, {ARGUMENTS(3), EFFECTS(OUT(2, u64))}},
    {F_SET_FILE_RW_HINT, {ARGUMENTS(3), EFFECTS(IN(2, u64))}},
    OTHERWISE(REFUSED(EINVAL)),
};

const Command prctl_commands[] = {
    {PR_GET_NAME, {ARGUMENTS(2), EFFECTS(OUT(1, ProcessName))}},
    {PR_SET_NAME, {ARGUMENTS(2), EFFECTS(PATH(1))}},
    {PR_GET_PDEATHSIG, {ARGUMENTS(2), EFFECTS(OUT(1, int))}},
    {PR_SET_PDEATHSIG, {ARGUMENTS(2)}},
    {PR_GET_DUMPABLE, {ARGUMENTS(1)}},
    {PR_SET_DUMPABLE, {ARGUMENTS(2)}},
    {PR_GET_KEEPCAPS, {ARGUMENTS(1)}},
    {PR_SET_KEEPCAPS, {ARGUMENTS(2)}},
    {PR_GET_NO_NEW_PRIVS, {ARGUMENTS(1)}},
    {PR_SET_NO_NEW_PRIVS, {ARGUMENTS(2)}},
    {PR_GET_TIMERSLACK, {ARGUMENTS(1)}},
    {PR_SET_TIMERSLACK, {ARGUMENTS(2)}},
    {PR_GET_THP_DISABLE, {ARGUMENTS(1)}},
    {PR_SET_THP_DISABLE, {ARGUMENTS(2)}},
    {PR_GET_CHILD_SUBREAPER, {ARGUMENTS(2), EFFECTS(OUT(1, int))}},
    {PR_SET_CHILD_SUBREAPER, {ARGUMENTS(2)}},
    {PR_GET_SECCOMP, {ARGUMENTS(1)}},
    {PR_SET_SECCOMP, {ARGUMENTS(3), BY(PROCESSES)}},
    {PR_GET_SECUREBITS, {ARGUMENTS(1)}},
    {PR_CAPBSET_READ, {ARGUMENTS(2)}},
    {PR_CAPBSET_DROP, {ARGUMENTS(2)}},
    {PR_CAP_AMBIENT, {ARGUMENTS(3)}},
    {PR_SET_PTRACER, {ARGUMENTS(2)}},
    {PR_SET_VMA, {ARGUMENTS(4)}},
    {0},
};

/* Some versions of libc ask about shadow stacks with these. */
#define ARCH_CET_STATUS 0x3001
#define ARCH_SHSTK_STATUS_ 0x5005

const Command arch_prctl_commands[] = {
    {ARCH_SET_FS, {ARGUMENTS(2), BY(MEMORY)}},
    {ARCH_GET_FS, {ARGUMENTS(2), EFFECTS(OUT(1, u64))}},
    {ARCH_GET_GS, {ARGUMENTS(2), EFFECTS(OUT(1, u64))}},
    {ARCH_GET_CPUID, {ARGUMENTS(1)}},
    {ARCH_GET_XCOMP_SUPP, {ARGUMENTS(2), EFFECTS(OUT(1, u64))}},
    {ARCH_GET_XCOMP_PERM, {ARGUMENTS(2), EFFECTS(OUT(1, u64))}},
    {ARCH_CET_STATUS, {ABSENT}},
    {ARCH_SHSTK_STATUS_, {ABSENT}},
    {0},
};

const Command futex_commands[] = {
    {FUTEX_WAIT, {ARGUMENTS(4), BLOCKS}},
    {FUTEX_WAKE, {ARGUMENTS(3)}},
    {FUTEX_WAIT_BITSET, {ARGUMENTS(4), BLOCKS}},
    {FUTEX_WAKE_BITSET, {ARGUMENTS(3)}},
    {FUTEX_REQUEUE, {ARGUMENTS(5)}},
    {FUTEX_CMP_REQUEUE, {ARGUMENTS(6)}},
    {FUTEX_WAKE_OP, {ARGUMENTS(6), EFFECTS(UPDATED(4, u32))}},
    {FUTEX_LOCK_PI, {ARGUMENTS(4), BLOCKS, BY(PI_FUTEXES)}},
    {FUTEX_LOCK_PI2, {ARGUMENTS(4), BLOCKS, BY(PI_FUTEXES)}},
    {FUTEX_UNLOCK_PI, {ARGUMENTS(2), BY(PI_FUTEXES)}},
    {FUTEX_TRYLOCK_PI, {ARGUMENTS(2), BY(PI_FUTEXES)}},
    {FUTEX_WAIT_REQUEUE_PI, {ARGUMENTS(5), BLOCKS, BY(PI_FUTEXES)}},
    {FUTEX_CMP_REQUEUE_PI, {ARGUMENTS(6), BY(PI_FUTEXES)}},
    {FUTEX_FD, {ABSENT}},
    OTHERWISE(REFUSED(ENOSYS)),
};
