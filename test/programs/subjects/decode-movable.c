/* Prints what the agent's decoder says of each 15 bytes of its input. */
#include <stdio.h>

#include "common/movable.c"

int main(void) {
  for (u8 code[MAX_INSTRUCTION + 1] = {0}; fread(code, MAX_INSTRUCTION, 1, stdin) == 1;) {
    Movable m = movable_decode(code);
    printf("%d %d %d %d\n", m.length, m.distance_at, m.overwrites_flags, branch_decode(code).length);
  }
}
