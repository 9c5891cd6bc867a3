/*
 * Two threads each sell a ticket in every round, and print its number. Now and then both sell the same one, so the same
 * race has to be found many times in one run. The program fails if that has happened often enough.
 */
#include <pthread.h>
#include <stdio.h>

#ifndef ROUNDS
#define ROUNDS 150
#endif
enum { ENOUGH = ROUNDS / 4, WORK = 20000 };

static pthread_barrier_t round_begins;
static long sold;

static void *sell(void *name) {
  for (int round = 0; round < ROUNDS; round++) {
    pthread_barrier_wait(&round_begins);
    long ticket = sold + 1;
    for (volatile int i = 0; i < WORK; i++) continue;
    sold = ticket;
    dprintf(1, "%s sells %ld\n", (char *)name, ticket);
  }
  return NULL;
}

int main(void) {
  pthread_t other;
  pthread_barrier_init(&round_begins, NULL, 2);
  pthread_create(&other, NULL, sell, "left");
  sell("right");
  pthread_join(other, NULL);
  return 2 * ROUNDS - sold >= ENOUGH;
}
