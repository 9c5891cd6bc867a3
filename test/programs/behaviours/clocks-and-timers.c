#include "../test.h"
#include <sys/resource.h>
#include <sys/timerfd.h>
#include <sys/times.h>

int main(void) {
  struct timespec now;
  for (clockid_t clock = CLOCK_REALTIME; clock <= CLOCK_BOOTTIME; clock++) {
    CHECK(clock_gettime(clock, &now) == 0);
    DUMP(now);
  }
  struct timeval day;
  struct rusage usage;
  struct tms spent;
  CHECK(gettimeofday(&day, NULL) == 0 && getrusage(RUSAGE_SELF, &usage) == 0);
  printf("%ld %ld %ld\n", day.tv_usec, time(NULL), times(&spent));
  DUMP(usage);

  uint64_t expirations;
  int timer = timerfd_create(CLOCK_MONOTONIC, 0);
  CHECK(timerfd_settime(timer, 0, &(struct itimerspec){{0, 1000}, {0, 1000}}, NULL) == 0);
  CHECK(usleep(2000) == 0 && read(timer, &expirations, 8) == 8 && expirations > 1);
  printf("%lu\n", expirations);
}
