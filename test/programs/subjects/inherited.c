/* Prints what it has inherited from odd-caller.c. */
#include "../test.h"

#include <sys/resource.h>

int main(void) {
  sigset_t mask;
  sigprocmask(SIG_BLOCK, NULL, &mask);
  for (int signal = 1; signal <= SIGRTMAX; signal++) {
    struct sigaction action = {0};
    sigaction(signal, NULL, &action);
    if (action.sa_handler == SIG_IGN) printf("ignored %d\n", signal);
    if (sigismember(&mask, signal) == 1) printf("blocked %d\n", signal);
  }
  sigemptyset(&mask);
  sigaddset(&mask, SIGUSR1);
  printf("pending %d\n", sigtimedwait(&mask, NULL, &(struct timespec){.tv_sec = 60}));
  for (int resource = 0; resource < RLIM_NLIMITS; resource++) {
    struct rlimit limit;
    CHECK(getrlimit(resource, &limit) == 0);
    printf("limit %d: %ld %ld\n", resource, limit.rlim_cur, limit.rlim_max);
  }
  for (int fd = 0; fd < 100; fd++) {
    struct stat status;
    if (fstat(fd, &status) == 0)
      printf("descriptor %d: %o %lx %x %x\n", fd, status.st_mode, status.st_rdev,
             fcntl(fd, F_GETFL), fcntl(fd, F_GETFD));
  }
  for (char **variable = environ; *variable; variable++) dump(*variable, strlen(*variable));
  printf("umask %o\n", umask(0));
}
