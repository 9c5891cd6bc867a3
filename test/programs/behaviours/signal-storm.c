#include "../test.h"

static volatile uint64_t mix, alarms;

static void on_alarm(int signal, siginfo_t *info, void *context) {
  (void)signal, (void)info, (void)context;
  volatile double clobber = 1.5 * (double)alarms++;
  mix = mix * 31 + (uint64_t)clobber;
}

int main(void) {
  handle(SIGALRM, on_alarm, SA_RESTART);
  alarm_in(500, 500);
  double sum = 0;
  uint64_t rounds = 0;
  for (; alarms < 300; rounds++, sum += 0.5) {
    for (int i = 0; i < 2000; i++) mix += (uint64_t)i;
    CHECK(getppid() > 0);
  }
  alarm_in(0, 0);
  CHECK(sum * 2 == (double)rounds);
  printf("%lu %lu\n", mix, rounds);
}
