#include "../test.h"

#ifndef ROUNDS
#define ROUNDS 200
#endif

long counter;
static __thread int mine;

static void pause_briefly(void) { usleep(1); }

static void *count(void *number) {
  for (mine = 0; mine < ROUNDS; mine++) {
    long before = counter; /* reading */
    if (random32() % 4 == 0) pause_briefly();
    counter = before + 1;
  }
  return number;
}

int main(void) {
  pthread_t threads[4];
  for (long i = 0; i < 4; i++) threads[i] = spawn(count, (void *)i);
  for (int i = 0; i < 4; i++) join(threads[i]);
  printf("%ld\n", counter);
}
