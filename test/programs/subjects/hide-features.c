/* Applies the agent's filter to a processor that has every bit set, as the one that runs the tests may have few. */
#include <stdio.h>
#include <stdlib.h>

#include "record/cpu_features.h"

int main(int argc, char **argv) {
  for (int i = 1; i + 1 < argc; i += 2) {
    InstructionEvent result = {.a = UINT32_MAX, .b = UINT32_MAX, .c = UINT32_MAX, .d = UINT32_MAX};
    hide_from_cpuid(atoi(argv[i]), atoi(argv[i + 1]), &result);
    printf("%x %x %x %x\n", ~(u32)result.a, ~(u32)result.b, ~(u32)result.c, ~(u32)result.d);
  }
}
