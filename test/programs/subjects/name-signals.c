/* Prints each signal that it gets, until its input ends. With an argument, it sends its parent a value first. */
#include "../test.h"

static void on_signal(int signal, siginfo_t *info, void *context) {
  (void)context;
  char line[64]; /* dprintf takes a lock, which the interrupted code may hold. */
  const char *format = info->si_code == SI_QUEUE ? "got %d with %d.\n" : "got %d.\n";
  CHECK(write(1, line, snprintf(line, sizeof line, format, signal, info->si_value.sival_int)) > 0);
}

int main(int argc, char **argv) {
  for (int signal = 1; signal <= SIGRTMAX; signal++)
    sigaction(signal, &(struct sigaction){.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO | SA_RESTART}, NULL);
  if (argc > 1) CHECK(sigqueue(getppid(), SIGRTMIN, (union sigval){atoi(argv[1])}) == 0);
  dprintf(1, "ready\n");
  for (char byte; read(0, &byte, 1) > 0;) {
  }
}
