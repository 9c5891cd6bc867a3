#include "../test.h"

#include <dlfcn.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>

static void in_child(void (*run)(void)) {
  fflush(stdout);
  pid_t child = fork();
  if (!child) run(), exit(0);
  CHECK(reap(child) == 0);
}

/* Each of these needs the recorder's help. */
static void map_fork_and_exec(void) {
  CHECK(dlopen("libm.so.6", RTLD_NOW));
  int fd = memfd_create("unnamed", 0);
  uint32_t value = random32();
  CHECK(write(fd, &value, 4) == 4);
  printf("%x\n", *(uint32_t *)mmap(NULL, 4096, PROT_READ, MAP_PRIVATE, fd, 0));
  CHECK(system("exit 7") == 7 << 8);
}

static void not_dumpable(void) {
  CHECK(prctl(PR_SET_DUMPABLE, 0) == 0);
  map_fork_and_exec();
  CHECK(prctl(PR_GET_DUMPABLE) == 0);
}

static void no_file_may_grow(void) {
  static char large[1 << 20];
  CHECK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){4, 4}) == 0);
  for (int i = 0; i < 8; i++) CHECK(read(open("/dev/zero", O_RDONLY), large, sizeof large) == sizeof large);
  map_fork_and_exec();
}

static void few_descriptors(void) {
  CHECK(close_range(3, ~0U, 0) == 0 && setrlimit(RLIMIT_NOFILE, &(struct rlimit){8, 8}) == 0);
  CHECK(system("exec true") == 0);
}

static void first_of_its_namespace(void) {
  CHECK(getpid() == 1 && raise(SIGTERM) == 0);
  map_fork_and_exec();
}

static const int ALL = CLONE_NEWNET | CLONE_NEWPID | CLONE_NEWNS | CLONE_NEWIPC | CLONE_NEWUTS;
static int all_namespaces(void) { return ALL | (getuid() ? CLONE_NEWUSER : 0); }

/* A container may forbid them, and then there is nothing to record. */
static void unshared(void) {
  if (unshare(all_namespaces()) == 0) in_child(first_of_its_namespace);
}

static void cloned(void) {
  pid_t child = syscall(SYS_clone, all_namespaces() | SIGCHLD, 0, 0, 0, 0);
  if (!child) first_of_its_namespace(), exit(0);
  CHECK(child == -1 || reap(child) == 0);
}

/* The new root has no /proc, and the program under another name. */
static void under_another_root(void) {
  if (getuid() || unshare(CLONE_NEWNS | CLONE_NEWNET) != 0) return;
  CHECK(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0 && mount("root", ".", "tmpfs", 0, NULL) == 0);
  char here[4096];
  CHECK(chdir(getcwd(here, sizeof here)) == 0 && mkdir("usr", 0755) == 0 && symlink("/usr/bin/echo", "say") == 0);
  CHECK(mount("/usr", "usr", NULL, MS_BIND | MS_REC, NULL) == 0);
  CHECK(symlink("/usr/lib", "lib") == 0 && symlink("/usr/lib64", "lib64") == 0 && chroot(".") == 0);
  CHECK(execl("/say", "echo", "inside", NULL) == 0);
}

int main(void) {
  in_child(not_dumpable);
  in_child(no_file_may_grow);
  in_child(few_descriptors);
  in_child(unshared);
  in_child(cloned);
  in_child(under_another_root);
}
