/*
 * After the racey benchmark: two threads mix their signatures with the cells of one table, which each signature chooses,
 * with no lock. They also count how often the other has been there last, which puts the whole interleaving into their
 * paths. The program fails if they have overtaken each other as often as there are rounds, with different signatures.
 */
#include "races.h"

#ifndef ROUNDS
#define ROUNDS 100
#endif
enum { CELLS = 16, MULTIPLIER = 103072243, ADDEND = 103995407 };

static unsigned cells[CELLS];
static long last_visitor;
static int overtakings[2];

static unsigned mix(unsigned a, unsigned b) { return (a + b * ADDEND) ^ (b * MULTIPLIER >> 7); }

static void *scramble(void *given) {
  long self = (long)given;
  unsigned signature = (unsigned)self + 1;
  int overtaken = 0;
  for (int i = 0; i < ROUNDS; i++) {
    signature = mix(signature, cells[signature % CELLS]);
    cells[signature % CELLS] = mix(signature, (unsigned)i);
    if (last_visitor != self) overtaken++;
    last_visitor = self;
    compute(20000);
  }
  overtakings[self] = overtaken;
  return (void *)(long)signature;
}

int main(void) {
  pthread_t threads[2];
  void *signatures[2];
  for (long i = 0; i < 2; i++) pthread_create(&threads[i], NULL, scramble, (void *)i);
  for (int i = 0; i < 2; i++) pthread_join(threads[i], &signatures[i]);
  assert(signatures[0] == signatures[1] || overtakings[0] + overtakings[1] < ROUNDS);
  return 0;
}
