/* Prints what cpuid and xgetbv say of the features that many processors lack, and the size of the XSAVE area. */
#include <cpuid.h>

#include "../test.h"

int main(void) {
  unsigned a, b, c, d;
  __builtin_cpu_init();
  printf("avx2 %d\n", !!__builtin_cpu_supports("avx2"));
  printf("avx512f %d\n", !!__builtin_cpu_supports("avx512f"));
  __cpuid_count(7, 0, a, b, c, d);
  printf("amx_tile %d\n", d >> 24 & 1);
  __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
  printf("hidden state %x\n", a & 0xe00e0);
  __cpuid_count(0xd, 0, a, b, c, d);
  printf("area %u\n", b);
}
