/* Computes for some seconds, and makes no call meanwhile. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
  uint64_t state = 1;
  for (long left = argc > 1 ? atol(argv[1]) : 0; left > 0; left--) {
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
  }
  printf("%lx\n", state);
}
