#include "../test.h"

static volatile int count;

static void on_signal(int signal, siginfo_t *info, void *context) {
  (void)signal, (void)info, (void)context;
  CHECK(dprintf(1, "signal %d\n", ++count) > 0);
}

/* Counts SIGINT until SIGUSR1 comes. */
int main(void) {
  sigset_t last;
  sigemptyset(&last);
  sigaddset(&last, SIGUSR1);
  sigprocmask(SIG_BLOCK, &last, NULL);
  handle(SIGINT, on_signal, 0);
  dprintf(1, "ready\n");
  while (sigwaitinfo(&last, NULL) != SIGUSR1) {
  }
  return count;
}
