/* Installs two seccomp filters, and makes sure of them in each program that it then executes. */
#include "../test.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>

static int install(int call, int error, int flags) {
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  return syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &(struct sock_fprog){4, rules});
}

int main(int argc, char **argv) {
  if (argc == 1) {
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(install(SYS_getppid, EPERM, 0) == 0 && install(SYS_getppid, EDOM, 0) == 0);
    CHECK(install(SYS_socket, EACCES, 0) == 0); /* The agent needs sockets. */
    CHECK(execl("/nowhere", "x", NULL) == -1 && dup(0) == 3 && close(3) == 0);
  } else if (strcmp(argv[1], "listen") == 0) {
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    return install(SYS_getppid, EPERM, SECCOMP_FILTER_FLAG_NEW_LISTENER) == -1 && errno == EINVAL ? 0 : 1;
  }
  CHECK(syscall(SYS_getppid) == -1 && errno == EDOM && socket(AF_UNIX, SOCK_STREAM, 0) == -1 && errno == EACCES);
  CHECK(fcntl(3, F_GETFD) == -1 && fcntl(4, F_GETFD) == -1);
  CHECK(dprintf(1, "%d\n", argc) > 0);
  if (argc < 3) execl(argv[0], argv[0], "again", argc == 2 ? "again" : NULL, NULL);
}
