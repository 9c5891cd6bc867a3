/* `profile SAMPLES` computes until SIGPROF has found it further on that many times. */
#include "../test.h"

static volatile unsigned long sum, last_seen;
static volatile int samples;

static void sample(int signal) {
  (void)signal;
  samples += sum != last_seen;
  last_seen = sum;
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  int wanted = atoi(argv[1]);
  signal(SIGPROF, sample);
  CHECK(setitimer(ITIMER_PROF, &(struct itimerval){{0, 10000}, {0, 10000}}, NULL) == 0);
  for (unsigned long i = 0; samples < wanted; i++) sum += i;
  printf("%d samples, sum %lu\n", samples, sum);
}
