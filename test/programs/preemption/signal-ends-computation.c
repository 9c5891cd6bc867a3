/* Computes until SIGTERM, or with an argument until SIGALRM comes after that many microseconds. */
#include "../test.h"

static volatile unsigned long turns;
static volatile sig_atomic_t ended_by;

static void end(int signal) { ended_by = signal; }

int main(int argc, char **argv) {
  signal(SIGALRM, end);
  signal(SIGTERM, end);
  puts("computing");
  fflush(stdout);
  if (argc > 1) alarm_in(atol(argv[1]), 0);
  while (!ended_by) turns++;
  printf("%s after %lu turns\n", ended_by == SIGALRM ? "SIGALRM" : "SIGTERM", turns);
}
