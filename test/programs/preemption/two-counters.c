/* `two-counters ROUNDS DELAY`: two threads count, also in one unprotected total, and make no call meanwhile. */
#include "../test.h"

volatile long counts[2], total, note;
volatile bool has_started;
long rounds, delay;

void pause_a_little(void) {
  for (volatile long left = delay; left > 0; left--) __asm__ volatile(".rept 60; pause; .endr");
}

void *count(void *which) {
  volatile long *mine = which;
  if (mine == &counts[1]) has_started = true;
  while (!has_started) continue;
  while (*mine < rounds) {
    pause_a_little();
    ++*mine; /* COUNT */
    total++;
  }
  return NULL;
}

int main(int argc, char **argv) {
  CHECK(argc == 3);
  rounds = atol(argv[1]);
  delay = atol(argv[2]);
  pthread_t other = spawn(count, (void *)&counts[1]);
  count((void *)&counts[0]);
  join(other);
  printf("%ld\n", total);
}
