#include "../test.h"
#include <sys/resource.h>
#include <sys/sysinfo.h>
#include <sys/timerfd.h>
#include <sys/times.h>
#include <sys/utsname.h>

/* Makes the call with `out` as a guarded buffer of exactly this size, and prints what is in it then. */
#define FILLS(size, ...)                   \
  do {                                     \
    void *out = guarded(size);             \
    CHECK(syscall(__VA_ARGS__) != -1);     \
    dump(out, size);                       \
  } while (0)

int main(void) {
  int timer, clock_fd = timerfd_create(CLOCK_MONOTONIC, 0), pair[2];
  CHECK(syscall(SYS_timer_create, CLOCK_MONOTONIC, NULL, &timer) == 0 && socketpair(AF_UNIX, SOCK_STREAM, 0, pair) == 0);
  FILLS(sizeof(struct stat), SYS_lstat, "/", out);
  FILLS(sizeof(struct stat), SYS_newfstatat, AT_FDCWD, "/", out, 0);
  FILLS(sizeof(struct statx), SYS_statx, AT_FDCWD, "/", 0, STATX_BASIC_STATS, out);
  FILLS(sizeof(struct utsname), SYS_uname, out);
  FILLS(sizeof(struct sysinfo), SYS_sysinfo, out);
  FILLS(sizeof(struct rusage), SYS_getrusage, RUSAGE_SELF, out);
  FILLS(sizeof(struct rlimit), SYS_getrlimit, RLIMIT_CPU, out);
  FILLS(sizeof(struct rlimit), SYS_prlimit64, 0, RLIMIT_CPU, NULL, out);
  FILLS(sizeof(struct tms), SYS_times, out);
  FILLS(sizeof(time_t), SYS_time, out);
  FILLS(sizeof(struct timeval), SYS_gettimeofday, out, NULL);
  FILLS(sizeof(struct timespec), SYS_clock_gettime, CLOCK_REALTIME, out);
  FILLS(sizeof(struct timespec), SYS_clock_getres, CLOCK_REALTIME, out);
  FILLS(sizeof(struct itimerval), SYS_getitimer, ITIMER_REAL, out);
  FILLS(sizeof(struct itimerspec), SYS_timer_gettime, timer, out);
  FILLS(sizeof(struct itimerspec), SYS_timerfd_gettime, clock_fd, out);
  FILLS(sizeof(int), SYS_timer_create, CLOCK_MONOTONIC, NULL, out);
  FILLS(sizeof(int[2]), SYS_pipe2, out, 0);
  FILLS(sizeof(int[2]), SYS_socketpair, AF_UNIX, SOCK_DGRAM, 0, out);
  FILLS(sizeof(struct ucred), SYS_getsockopt, pair[0], SOL_SOCKET, SO_PEERCRED, out, &(socklen_t){sizeof(struct ucred)});
  FILLS(sizeof(uid_t), SYS_getresuid, out, &timer, &timer);
  FILLS(sizeof(unsigned), SYS_getcpu, out, NULL, NULL);
  FILLS(sizeof(int), SYS_sched_getparam, 0, out);
  FILLS(sizeof(stack_t), SYS_sigaltstack, NULL, out);
  FILLS(32, SYS_rt_sigaction, SIGUSR1, NULL, out, 8);
  FILLS(8, SYS_rt_sigprocmask, SIG_BLOCK, NULL, out, 8);
  FILLS(8, SYS_rt_sigpending, out, 8);
  FILLS(13, SYS_getrandom, out, 13, 0);
  FILLS(3, SYS_readlink, "/proc/self/cwd", out, 3);
  FILLS(2, SYS_mincore, inaccessible(), 8192, out);
  if (fork() == 0) _exit(3);
  FILLS(sizeof(struct rusage), SYS_wait4, -1, NULL, 0, out);
}
