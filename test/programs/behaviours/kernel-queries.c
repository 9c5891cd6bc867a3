/* Calls that ask the kernel about files, keys, terminals and the process. They change nothing outside the program. */
#include "../fills.h"
#include <asm/prctl.h>
#include <asm/termbits.h>
#include <linux/fs.h>
#include <linux/keyctl.h>
#include <linux/landlock.h>
#include <linux/mempolicy.h>
#include <linux/perf_event.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>

enum { LSM_GET_SELF_ATTR = 459, LSM_LIST_MODULES = 461, SETXATTRAT = 463, GETXATTRAT, LISTXATTRAT, REMOVEXATTRAT };
enum { FILE_GETATTR = 468, FILE_SETATTR, LISTNS };

typedef struct {
  void *value;
  uint32_t size, flags;
} AttributeArguments;

static void use_files(void) {
  int fd = open("attributes", O_CREAT | O_RDWR, 0600);
  uint32_t value = random32();
  CHECK(write(fd, &value, 4) == 4);
  TRY(0, syscall(SETXATTRAT, AT_FDCWD, "attributes", 0, "user.a", &(AttributeArguments){&value, 4, 0}, 16));
  TRY(4, syscall(GETXATTRAT, AT_FDCWD, "attributes", 0, "user.a", &(AttributeArguments){out, 99, 0}, 16));
  TRY(0, syscall(GETXATTRAT, AT_FDCWD, "attributes", 0, "user.a", &(AttributeArguments){out, 0, 0}, 16));
  TRY(64, syscall(LISTXATTRAT, AT_FDCWD, "attributes", 0, out, 64));
  TRY(0, syscall(REMOVEXATTRAT, AT_FDCWD, "attributes", 0, "user.a"));
  TRY(24, syscall(FILE_GETATTR, AT_FDCWD, "attributes", out, 24, 0));
  TRY(40, syscall(FILE_GETATTR, AT_FDCWD, "attributes", out, 40, 0));
  TRY(0, syscall(FILE_SETATTR, AT_FDCWD, "attributes", (uint64_t[3]){0}, 24, 0));
  struct file_handle empty = {0};
  TRY(4, name_to_handle_at(fd, "", &empty, out, AT_EMPTY_PATH));
  TRY(8, name_to_handle_at(fd, "", &(struct file_handle){0}, out, AT_EMPTY_PATH | 1 /* AT_HANDLE_MNT_ID_UNIQUE */));
  DUMP(empty);
  struct stat status;
  CHECK(fstat(fd, &status) == 0);
  TRY(32, syscall(SYS_ustat, status.st_dev, out));
  TRY(8, ioctl(fd, FS_IOC_GETVERSION, out));
  TRY(4, ioctl(fd, FIBMAP, HOLDING((int){0})));
  TRY(8, fcntl(fd, 17 /* F_GETOWNER_UIDS */, out));
  TRY(8, fcntl(fd, 1039 /* F_GETDELEG */, HOLDING((uint64_t){0})));

  /* The table lacks this request. What is left over in its buffer may look like pointers. */
  struct fsxattr clean = {0};
  union {
    struct fsxattr attributes;
    void *stale[4];
  } used = {.stale = {&fd, &fd, &fd, &fd}};
  if (ioctl(fd, FS_IOC_FSGETXATTR, &clean) == 0)
    CHECK(ioctl(fd, FS_IOC_FSGETXATTR, &used) == 0 && memcmp(&clean, &used, sizeof clean) == 0);
  void *untouched[] = {&fd, &value};
  CHECK(ioctl(fd, _IOR(0xee, 1, untouched), untouched) == -1 && untouched[0] == &fd && untouched[1] == &value);
  CHECK(unlink("attributes") == 0);
}

static void use_keys(void) {
  long key = syscall(SYS_add_key, "user", "name", "value", 5, KEY_SPEC_THREAD_KEYRING);
  TRY(0, syscall(SYS_keyctl, KEYCTL_UPDATE, key, "other", 5));
  TRY(128, syscall(SYS_keyctl, KEYCTL_DESCRIBE, key, out, 128));
  TRY(3, syscall(SYS_keyctl, KEYCTL_DESCRIBE, key, out, 3));
  TRY(3, syscall(SYS_keyctl, KEYCTL_READ, key, out, 3));
  TRY(64, syscall(SYS_keyctl, KEYCTL_READ, KEY_SPEC_THREAD_KEYRING, out, 64));
  TRY(128, syscall(SYS_keyctl, KEYCTL_GET_SECURITY, key, out, 128));
  TRY(9, syscall(SYS_keyctl, KEYCTL_CAPABILITIES, out, 9));
  TRY(0, syscall(SYS_keyctl, KEYCTL_SEARCH, KEY_SPEC_THREAD_KEYRING, "user", "name", 0));
  TRY(0, syscall(SYS_request_key, "user", "name", NULL, 0));
  TRY(0, syscall(SYS_keyctl, KEYCTL_INVALIDATE, key));
}

static void use_terminal(void) {
  int master = open("/dev/ptmx", O_RDWR | O_NOCTTY);
  CHECK(ioctl(master, TIOCSPTLCK, &(int){0}) == 0);
  int terminal = ioctl(master, TIOCGPTPEER, O_RDWR | O_NOCTTY);
  FILLS(18, ioctl(terminal, TCGETA, out) == -1 ? -1 : ioctl(terminal, TCSETAW, out));
  FILLS(sizeof(struct termios), ioctl(terminal, TIOCGLCKTRMIOS, out));
  CHECK(ioctl(master, TIOCEXCL) == 0 && ioctl(master, TIOCPKT, &(int){1}) == 0 && ioctl(terminal, TCSBRKP, 0) == 0);
  static const unsigned requests[] = {TIOCGSOFTCAR, TIOCGETD, TIOCGDEV, TIOCGPKT, TIOCGPTLCK, TIOCGEXCL};
  for (size_t i = 0; i < sizeof requests / sizeof *requests; i++) FILLS(sizeof(int), ioctl(master, requests[i], out));
}

static void use_socket(void) {
  struct sockaddr_in address = loopback(0);
  int fd = bound_socket(SOCK_DGRAM, &address);
  CHECK(ioctl(fd, FIOSETOWN, &(int){getpid()}) == 0);
  FILLS(sizeof(int), ioctl(fd, FIOGETOWN, out));
  FILLS(sizeof(int), ioctl(fd, SIOCGPGRP, out));
  CHECK(sendto(fd, "", 1, 0, (struct sockaddr *)&address, sizeof address) == 1 && read(fd, &(char){0}, 1) == 1);
  FILLS(sizeof(struct timespec), ioctl(fd, SIOCGSTAMPNS_OLD, out));
  FILLS(sizeof(struct timespec), ioctl(fd, SIOCGSTAMPNS_NEW, out));
}

static void ask_about_process(void) {
  void *page = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  TRY(0, syscall(SYS_mbind, page, 4096, MPOL_PREFERRED, &(uint64_t){1}, 64, 0));
  TRY(4, syscall(SYS_get_mempolicy, out, NULL, 0, page, MPOL_F_ADDR));
  /* It gives the policy, and then finds the mask too long. */
  TRY(4, syscall(SYS_get_mempolicy, out, page, 1 << 20, page, MPOL_F_ADDR));
  TRY(0, syscall(SYS_set_mempolicy, MPOL_DEFAULT, NULL, 0));
  TRY(200, syscall(SYS_sched_getattr, 0, out, 200, 0));
  TRY(4, syscall(SYS_sched_setattr, 0, HOLDING((uint32_t){1}), 0));
  TRY(8, syscall(SYS_perf_event_open, HOLDING((uint32_t[2]){PERF_TYPE_SOFTWARE, 1}), 0, -1, -1, 0));
  /* These are logged as written, though they are in memory that cannot be. */
  static const uint32_t constant[32] = {48};
  TRY(0, syscall(SYS_sched_setattr, 0, constant, 0));
  TRY(0, syscall(SYS_perf_event_open, constant, 0, -1, -1, 0));
  TRY(4, prctl(PR_SET_MM, PR_SET_MM_MAP_SIZE, out, 0, 0));
  TRY(8, prctl(PR_SCHED_CORE, PR_SCHED_CORE_GET, 0, 0, out));
  TRY(8, syscall(SYS_arch_prctl, ARCH_GET_XCOMP_SUPP, out));
  TRY(8, syscall(SYS_arch_prctl, ARCH_GET_XCOMP_GUEST_PERM, out));
  TRY(16, syscall(LISTNS, (uint64_t[4]){32}, out, 2, 0));
  uint32_t size = 0;
  TRY(0, syscall(LSM_LIST_MODULES, out, &size, 0));
  size_t room = size;
  TRY(room, syscall(LSM_LIST_MODULES, out, &size, 0));
  size = 256;
  TRY(256, syscall(LSM_GET_SELF_ATTR, 100 /* LSM_ATTR_CURRENT */, out, &size, 0));
  DUMP(size);
}

static void use_landlock(void) {
  struct landlock_ruleset_attr denied = {LANDLOCK_ACCESS_FS_MAKE_FIFO | LANDLOCK_ACCESS_FS_MAKE_SYM};
  long rules = syscall(SYS_landlock_create_ruleset, &denied, sizeof denied, 0);
  if (rules == -1) return;
  struct landlock_path_beneath_attr allowed = {LANDLOCK_ACCESS_FS_MAKE_SYM, open(".", O_PATH)};
  CHECK(syscall(SYS_landlock_add_rule, rules, LANDLOCK_RULE_PATH_BENEATH, &allowed, 0) == 0);
  CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && syscall(SYS_landlock_restrict_self, rules, 0) == 0);
  CHECK(mkfifo("denied", 0600) == -1 && errno == EACCES && fflush(stdout) == 0 && system("exit 7") == 7 << 8);
}

int main(void) {
  use_files();
  use_keys();
  use_terminal();
  use_socket();
  ask_about_process();
  use_landlock();
}
