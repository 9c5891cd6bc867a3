#include "../test.h"

static volatile sig_atomic_t done;

static void on_alarm(int signal, siginfo_t *info, void *context) {
  (void)signal, (void)info, (void)context;
  done = 1;
}

/* The signal comes during the computation. If it were forgotten there, the wait would never end. */
int main(void) {
  handle(SIGALRM, on_alarm, 0);
  alarm_in(1000, 0);
  for (volatile long i = 0; i < 200000000 && !done; i++) {
  }
  if (!done) pause();
  CHECK(done);
}
