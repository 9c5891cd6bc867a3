/*
 * Each thread raises its flag, and enters if the other's is down. On x86 a load may pass an earlier store, so now and
 * then both enter. No order of the statements explains that. With -DFENCED the program is right.
 */
#include <stdatomic.h>

#include "races.h"

#ifndef ROUNDS
#define ROUNDS 4
#endif

typedef struct {
  _Alignas(128) volatile bool wants;
  _Alignas(128) bool has_entered;
} Side;

static Side sides[ROUNDS][2];
static atomic_int arrivals;

static void *contend(void *given) {
  long self = (long)given;
  for (int round = 0; round < ROUNDS; round++) {
    /* With the other's flag in this core's cache, reading it is quick, and raising it takes the other long. */
    (void)sides[round][1 - self].wants;
    for (arrivals++; arrivals < 2 * (round + 1);) continue;
    sides[round][self].wants = true;
#ifdef FENCED
    atomic_thread_fence(memory_order_seq_cst);
#endif
    sides[round][self].has_entered = !sides[round][1 - self].wants;
  }
  return NULL;
}

int main(void) {
  pthread_t thread;
  memset(sides, 0, sizeof sides);
  pthread_create(&thread, NULL, contend, (void *)1);
  contend((void *)0);
  pthread_join(thread, NULL);
  for (int round = 0; round < ROUNDS; round++) assert(sides[round][0].has_entered + sides[round][1].has_entered < 2);
  return 0;
}
