#include "../test.h"

volatile unsigned long spins;

/* Tens of seconds in one slice if `spins` is watched, and a moment if it is not. */
int main(void) {
  while (spins < 20000000) spins++;
}
