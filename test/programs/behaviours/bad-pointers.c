#include "../test.h"

int main(void) {
  char *volatile nowhere = inaccessible();
  int zero = open("/dev/zero", O_RDONLY), ends[2];
  CHECK(pipe(ends) == 0);
  CHECK(open(nowhere, O_RDONLY) == -1 && errno == EFAULT);
  CHECK(read(zero, nowhere, 1) == -1 && errno == EFAULT);
  CHECK(write(ends[1], nowhere, 1) == -1 && errno == EFAULT);
  CHECK(syscall(SYS_poll, nowhere, 1, 0) == -1 && errno == EFAULT);
  CHECK(syscall(SYS_recvmsg, ends[0], nowhere, 0) == -1);
  CHECK(syscall(SYS_rt_sigaction, SIGUSR1, nowhere, 0, 8) == -1 && errno == EFAULT);
  CHECK(syscall(SYS_rt_sigprocmask, SIG_BLOCK, 0, nowhere, 8) == -1 && errno == EFAULT);
  CHECK(write(-1, "x", 1) == -1 && errno == EBADF);
  CHECK(nanosleep(&(struct timespec){0, 1}, (struct timespec *)"read-only memory") == 0);
}
