/* What the programs in this folder have in common. */
#pragma once
#include <assert.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Stands for a computation that touches nothing shared. A million rounds take about a millisecond. */
static inline void compute(long rounds) {
  for (volatile long i = 0; i < rounds; i++) continue;
}

/* Runs two functions side by side, and waits for both. */
static inline void run_both(void *(*first)(void *), void *(*second)(void *)) {
  pthread_t threads[2];
  pthread_create(&threads[0], NULL, first, NULL);
  pthread_create(&threads[1], NULL, second, NULL);
  pthread_join(threads[0], NULL);
  pthread_join(threads[1], NULL);
}
