#include "../fills.h"
#include <asm/prctl.h>
#include <linux/ethtool.h>
#include <linux/fiemap.h>
#include <linux/filter.h>
#include <linux/fs.h>
#include <linux/keyctl.h>
#include <linux/mempolicy.h>
#include <linux/perf_event.h>
#include <linux/random.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/uio.h>

static int sock;

static int ethtool(void *data) {
  return ioctl(sock, SIOCETHTOOL, &(struct ifreq){.ifr_name = {"lo"}, .ifr_data = data});
}

static void ask_about_interfaces(void) {
  struct ethtool_value link = {ETHTOOL_GLINK, 0};
  CHECK(ethtool(&link) == 0 && link.data == 1);
  MAY_FILL(sizeof(struct ethtool_drvinfo), ethtool(HOLDING((uint32_t){ETHTOOL_GDRVINFO})));
  FILLS(sizeof(struct ethtool_ts_info), ethtool(HOLDING((uint32_t){ETHTOOL_GET_TS_INFO})));
  FILLS(8 + 6, ethtool(HOLDING((struct ethtool_perm_addr){ETHTOOL_GPERMADDR, 6})));
  struct ethtool_sset_info *sets = guarded(sizeof *sets + sizeof(uint32_t));
  *sets = (struct ethtool_sset_info){ETHTOOL_GSSET_INFO, 0, 1 << ETH_SS_FEATURES};
  CHECK(ethtool(sets) == 0);
  uint32_t count = sets->data[0], blocks = (count + 31) / 32;
  FILLS(12 + count * ETH_GSTRING_LEN,
        ethtool(HOLDING((struct ethtool_gstrings){ETHTOOL_GSTRINGS, ETH_SS_FEATURES, 0})));
  FILLS(8 + blocks * 16, ethtool(HOLDING((struct ethtool_gfeatures){ETHTOOL_GFEATURES, blocks})));
  FILLS(sizeof(struct ifreq), ioctl(sock, SIOCGIFMAP, HOLDING("lo")));
}

static void use_socket_options(void) {
  struct sock_filter code[] = {BPF_STMT(BPF_LD | BPF_IMM, random32()), BPF_STMT(BPF_RET | BPF_K, 99)};
  CHECK(setsockopt(sock, SOL_SOCKET, SO_ATTACH_FILTER, &(struct sock_fprog){2, code}, sizeof(struct sock_fprog)) == 0);
  FILLS(sizeof code, getsockopt(sock, SOL_SOCKET, SO_GET_FILTER, out, &(socklen_t){2}));
}

static void copy_between_processes(void) {
  static uint32_t words[4];
  CHECK(getrandom(words, sizeof words, 0) == sizeof words);
  struct iovec whole = {words, sizeof words};
  FILLS(16, process_vm_writev(getpid(), &whole, 1, (struct iovec[]){{out, 3}, {(char *)out + 3, 13}}, 2, 0));
  int ready[2], done[2];
  CHECK(pipe(ready) == 0 && pipe(done) == 0 && fflush(stdout) == 0);
  pid_t child = fork();
  if (child == 0) {
    words[1] = random32();
    CHECK(vmsplice(ready[1], &whole, 1, 0) == sizeof words && read(done[0], words, 1) == 1);
    _exit(0);
  }
  uint32_t sent[4], *copy = guarded(sizeof words);
  CHECK(read(ready[0], sent, sizeof sent) == sizeof sent);
  CHECK(process_vm_readv(child, &(struct iovec){copy, sizeof words}, 1, &whole, 1, 0) == sizeof words);
  CHECK(memcmp(copy, sent, sizeof sent) == 0 && write(done[1], "", 1) == 1 && reap(child) == 0);
}

static void ask_about_files(void) {
  int fd = open("extents", O_CREAT | O_RDWR, 0600), mount;
  CHECK(write(fd, "data", 4) == 4 && fsync(fd) == 0);
  FILLS(8, fcntl(fd, F_GET_RW_HINT, out));
  FILLS(4, ioctl(fd, FIGETBSZ, out));
  FILLS(8, ioctl(fd, FIOQSIZE, out));
  MAY_FILL(sizeof(struct fiemap) + sizeof(struct fiemap_extent),
           ioctl(fd, FS_IOC_FIEMAP, HOLDING((struct fiemap){.fm_length = 4, .fm_extent_count = 1})));
  struct file_handle *name = calloc(1, sizeof *name + MAX_HANDLE_SZ);
  if (name_to_handle_at(fd, "", name, &mount, AT_EMPTY_PATH) == -1 && errno == EOVERFLOW)
    FILLS(sizeof *name + name->handle_bytes, name_to_handle_at(fd, "", HOLDING(*name), &mount, AT_EMPTY_PATH));
  MAY_FILL(40, syscall(451 /* cachestat */, fd, (uint64_t[2]){0}, out, 0));
  CHECK(unlink("extents") == 0);

  /* The table has none of these requests. */
  FILLS(sizeof(int), ioctl(open("/dev/urandom", O_RDONLY), RNDGETENTCNT, out));
  void *pointer = &mount;
  CHECK(ioctl(fd, _IOWR(0xee, 1, void *), &pointer) == -1 && errno == ENOTTY);
  CHECK(ioctl(fd, 0xee02, &pointer) == -1 && errno == ENOTTY && ioctl(fd, 0xee03, 5) == -1 && errno == ENOTTY);
}

static void ask_about_process(void) {
  FILLS(48, syscall(SYS_sched_getattr, 0, out, 48, 0));
  FILLS(4, prctl(PR_GET_TSC, out));
  MAY_FILL(8, syscall(SYS_arch_prctl, ARCH_GET_XCOMP_PERM, out));
  MAY_FILL(32, prctl(0x41555856 /* PR_GET_AUXV */, out, 32, 0, 0));
  MAY_FILL(16, syscall(SYS_get_mempolicy, NULL, out, 129, NULL, MPOL_F_MEMS_ALLOWED));
  MAY_FILL(4, syscall(SYS_move_pages, 0, 1, (void *[]){&sock}, NULL, out, 0));
  MAY_FILL(2, syscall(SYS_keyctl, KEYCTL_CAPABILITIES, out, 2));
  long key = syscall(SYS_add_key, "user", "name", "value", 5, KEY_SPEC_THREAD_KEYRING);
  if (key != -1) FILLS(5, syscall(SYS_keyctl, KEYCTL_READ, key, out, 13));
  struct perf_event_attr clock = {.type = PERF_TYPE_SOFTWARE, .size = sizeof clock, .exclude_kernel = true};
  int counter = (int)syscall(SYS_perf_event_open, &clock, 0, -1, -1, 0);
  if (counter != -1) FILLS(8, read(counter, out, 8));
  if (counter != -1) FILLS(8, ioctl(counter, PERF_EVENT_IOC_ID, out));
  pid_t *id;
  if (prctl(PR_GET_TID_ADDRESS, &id) == 0) CHECK(*id == gettid());
  void **list;
  size_t size;
  CHECK(syscall(SYS_get_robust_list, 0, &list, &size) == 0 && *list == list);
  CHECK(syscall(999) == -1 && errno == ENOSYS && syscall(400) == -1 && errno == ENOSYS);
}

static void *run(void *unused) {
  sock = socket(AF_INET, SOCK_DGRAM, 0);
  ask_about_interfaces();
  use_socket_options();
  copy_between_processes();
  ask_about_files();
  ask_about_process();
  return unused;
}

int main(void) {
  run(NULL);
  join(spawn(run, NULL));
}
