/* Calls that need privilege, in namespaces of the program's own. */
#include "../fills.h"
#include <linux/ethtool.h>
#include <linux/net_tstamp.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

/* These must follow libc's headers. */
#include <linux/if_tun.h>
#include <linux/netfilter_ipv4/ip_tables.h>

enum { STATMOUNT = 457, LISTMOUNT, OPEN_TREE_ATTR = 467 };

static void use_mounts(void) {
  CHECK(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0 && mkdir("mounts", 0700) == 0);
  int context = fsopen("tmpfs", 0);
  CHECK(fsconfig(context, FSCONFIG_SET_STRING, "size", "1m", 0) == 0);
  CHECK(fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0) == 0);
  CHECK(move_mount(fsmount(context, 0, 0), "", AT_FDCWD, "mounts", MOVE_MOUNT_F_EMPTY_PATH) == 0);
  struct mount_attr attributes = {.attr_set = MOUNT_ATTR_NOEXEC};
  CHECK(mount_setattr(AT_FDCWD, "mounts", 0, &attributes, sizeof attributes) == 0);
  CHECK(fspick(AT_FDCWD, "mounts", 0) != -1 && open_tree(AT_FDCWD, "mounts", OPEN_TREE_CLONE) != -1);
  TRY(0, syscall(OPEN_TREE_ATTR, AT_FDCWD, "mounts", OPEN_TREE_CLONE, &attributes, sizeof attributes));
  uint64_t request[3] = {sizeof request, ~0UL /* LSMT_ROOT */}, id = 0;
  TRY(16, syscall(LISTMOUNT, request, out, 2, 0));
  syscall(LISTMOUNT, request, &id, 1, 0);
  request[1] = id;
  request[2] = 0x3f; /* The numbers, and three strings. */
  TRY(2048, syscall(STATMOUNT, request, out, 2048, 0));
  TRY(514, syscall(STATMOUNT, request, out, 514, 0));
  request[2] = 3;
  TRY(40, syscall(STATMOUNT, request, out, 40, 0));
  CHECK(umount2("mounts", MNT_DETACH) == 0 && rmdir("mounts") == 0);
}

static int sock;
static const char *interface = "lo";

static int ethtool(void *data) {
  struct ifreq request = {.ifr_data = data};
  strcpy(request.ifr_name, interface);
  return ioctl(sock, SIOCETHTOOL, &request);
}

static void use_tap(void) {
  int tap = open("/dev/net/tun", O_RDWR);
  struct ifreq request = {.ifr_name = "tap%d", .ifr_flags = IFF_TAP};
  if (tap == -1 || ioctl(tap, TUNSETIFF, &request) == -1) return;
  CHECK(strcmp(request.ifr_name, interface = "tap0") == 0);
  FILLS(sizeof request, ioctl(tap, TUNGETIFF, out));
  FILLS(sizeof(int), ioctl(tap, TUNGETFEATURES, out));
  FILLS(sizeof request, ioctl(sock, SIOCSIFNAME, HOLDING((struct ifreq){.ifr_name = "tap0", .ifr_newname = "own"})));
  interface = "own";
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = inet_addr("192.0.2.1")};
  request = (struct ifreq){.ifr_name = "own"};
  memcpy(&request.ifr_addr, &address, sizeof address);
  CHECK(ioctl(sock, SIOCSIFADDR, &request) == 0);
  FILLS(sizeof request, ioctl(sock, SIOCGIFDSTADDR, HOLDING("own")));
  FILLS(sizeof request, ioctl(sock, SIOCGIFMETRIC, HOLDING("own")));
  struct arpreq neighbour = {.arp_ha = {ARPHRD_ETHER, {2, 3, 4, 5, 6, 7}}, .arp_flags = ATF_PERM, .arp_dev = "own"};
  address.sin_addr.s_addr = inet_addr("192.0.2.2");
  memcpy(&neighbour.arp_pa, &address, sizeof address);
  CHECK(ioctl(sock, SIOCSARP, &neighbour) == 0);
  neighbour.arp_ha = (struct sockaddr){0};
  FILLS(sizeof neighbour, ioctl(sock, SIOCGARP, HOLDING(neighbour)));
  FILLS(sizeof(struct ethtool_cmd), ethtool(HOLDING((uint32_t){ETHTOOL_GSET})));
  FILLS(sizeof(struct ethtool_drvinfo), ethtool(HOLDING((uint32_t){ETHTOOL_GDRVINFO})));
  TRY(sizeof(struct ethtool_coalesce), ethtool(HOLDING((uint32_t){ETHTOOL_GCOALESCE})));
  TRY(sizeof(struct ethtool_channels), ethtool(HOLDING((uint32_t){ETHTOOL_GCHANNELS})));
  static const uint32_t values[] = {ETHTOOL_GMSGLVL, ETHTOOL_GRXCSUM, ETHTOOL_GTXCSUM, ETHTOOL_GSG,
                                    ETHTOOL_GTSO,    ETHTOOL_GGSO,    ETHTOOL_GGRO,    ETHTOOL_GFLAGS};
  for (size_t i = 0; i < sizeof values / sizeof *values; i++) FILLS(8, ethtool(HOLDING(values[i])));
  struct ethtool_link_settings link = {.cmd = ETHTOOL_GLINKSETTINGS};
  CHECK(ethtool(&link) == 0 && link.link_mode_masks_nwords < 0);
  link.link_mode_masks_nwords *= -1;
  FILLS(sizeof link + 3 * 4 * (size_t)link.link_mode_masks_nwords, ethtool(HOLDING(link)));
}

/* Puts a firewall table in its own place, which gives its counters. */
static void use_firewall(void) {
  int raw = socket(AF_INET, SOCK_RAW, IPPROTO_RAW);
  struct ipt_getinfo info = {.name = "filter"};
  if (getsockopt(raw, SOL_IP, IPT_SO_GET_INFO, &info, &(socklen_t){sizeof info}) == -1) return;
  struct ipt_get_entries *table = guarded(sizeof *table + info.size);
  *table = (struct ipt_get_entries){.name = "filter", .size = info.size};
  CHECK(getsockopt(raw, SOL_IP, IPT_SO_GET_ENTRIES, table, &(socklen_t){sizeof *table + info.size}) == 0);
  struct ipt_replace *next = calloc(1, sizeof *next + info.size);
  *next = (struct ipt_replace){.name = "filter", .valid_hooks = info.valid_hooks, .size = info.size};
  next->num_counters = next->num_entries = info.num_entries;
  memcpy(next->hook_entry, info.hook_entry, sizeof info.hook_entry);
  memcpy(next->underflow, info.underflow, sizeof info.underflow);
  memcpy(next->entries, table->entrytable, info.size);
  FILLS(info.num_entries * sizeof(struct xt_counters),
        (next->counters = out, setsockopt(raw, SOL_IP, IPT_SO_SET_REPLACE, next, sizeof *next + info.size)));
}

/* A container may forbid namespaces, and then there is nothing to record. */
int main(void) {
  if (getuid() || unshare(CLONE_NEWNS | CLONE_NEWNET) != 0) return 0;
  use_mounts();
  sock = socket(AF_INET, SOCK_DGRAM, 0);
  use_tap();
  use_firewall();
}
