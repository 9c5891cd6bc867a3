/* Two threads go in step by spinning. Both read the counter before either writes it, so half of the updates are lost. */
#include "../test.h"

enum { ROUNDS = 40 };

static long counter;
static volatile int arrivals[2];

/* No call and no lock shows this to a recorder. */
static void meet(long self) {
  arrivals[self]++;
  while (arrivals[!self] < arrivals[self]) continue;
}

static void *count(void *self) {
  for (int round = 0; round < ROUNDS; round++) {
    meet((long)self);
    long old = counter;
    meet((long)self);
    counter = old + 1;
  }
  return NULL;
}

int main(void) {
  pthread_t other = spawn(count, (void *)1);
  count(NULL);
  join(other);
  printf("%ld\n", counter);
}
