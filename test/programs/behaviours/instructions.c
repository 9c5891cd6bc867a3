#include "../test.h"
#include <cpuid.h>
#include <x86intrin.h>

/* The opcode of rdtsc, inside another instruction and in a table among the code. Neither may be touched. */
__asm__(".text\n.globl table\n.byte 0x06, 0xf4, 0x06\ntable: .byte 0x0f, 0x31, 0x0f, 0xa2, 0x06, 0x06\n");
extern const unsigned char table[];

int main(void) {
  unsigned a, b, c, d, core, immediate;
  __asm__ volatile("mov $0x310f310f, %0" : "=r"(immediate));
  CHECK(immediate == 0x310f310f && table[0] == 0x0f && table[2] == 0x0f);
  uint64_t before = __rdtsc(), after = __rdtscp(&core);
  CHECK(after > before);
  __cpuid(1, a, b, c, d);
  printf("%lu %lu %u %x %x %x %x\n", before, after, core, a, b, c, d);

  if (c & bit_RDRND) {
    uint64_t wide, narrow = ~0UL;
    __asm__ volatile("1: rdrand %0; jnc 1b; 2: rdrand %w1; jnc 2b" : "=r"(wide), "+r"(narrow) : : "cc");
    CHECK(narrow >> 16 == ~0UL >> 16);
    printf("%lu %lu\n", wide, narrow);
  }
  __cpuid_count(7, 0, a, b, c, d);
  if (b & bit_RDSEED) {
    register uint64_t seed __asm__("r12") = ~0UL;
    __asm__ volatile("1: rdseed %k0; jnc 1b" : "+r"(seed) : : "cc");
    CHECK(seed >> 32 == 0);
    printf("%lu\n", seed);
  }
}
