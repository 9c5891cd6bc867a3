/* Linked into a program, it writes to standard error how many seconds `main` has taken, if that returns. */
#include <signal.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

static struct timespec start;

__attribute__((destructor)) static void end(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  fprintf(stderr, "seconds %.9f\n", (double)(now.tv_sec - start.tv_sec) + (now.tv_nsec - start.tv_nsec) / 1e9);
}

__attribute__((unused)) static void on_crash(int signal) {
  end();
  _exit(signal);
}

__attribute__((constructor)) static void begin(void) {
#ifdef CRASHES_AT_END
  signal(SIGSEGV, on_crash);
#endif
  clock_gettime(CLOCK_MONOTONIC, &start);
}
