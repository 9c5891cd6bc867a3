/*
 * Each thread raises its flag, and enters if the other's is down. On x86 a load may pass an earlier store, so both can
 * enter. No order of the statements explains that. With -DFENCED the program is right.
 */
#include <stdatomic.h>

#include "races.h"

#ifndef ROUNDS
#define ROUNDS 20000
#endif

static struct {
  _Alignas(64) volatile int wants;
  _Alignas(64) volatile int has_entered;
} sides[2];
static atomic_int arrivals;

static void meet(int count) {
  arrivals++;
  while (arrivals < 2 * count) continue;
}

static void *contend(void *given) {
  long self = (long)given;
  for (int round = 0; round < ROUNDS; round++) {
    meet(3 * round + 1);
    sides[self].wants = 1;
#ifdef FENCED
    atomic_thread_fence(memory_order_seq_cst);
#endif
    sides[self].has_entered = !sides[1 - self].wants;
    meet(3 * round + 2);
    assert(sides[0].has_entered + sides[1].has_entered < 2);
    meet(3 * round + 3);
    sides[self].wants = 0;
  }
  return NULL;
}

int main(void) {
  pthread_t other;
  pthread_create(&other, NULL, contend, (void *)1);
  contend((void *)0);
  pthread_join(other, NULL);
  return 0;
}
