/* JavaScript cannot ask the processor, so src/agent/processor.ts has the launcher do it. */
#include <cpuid.h>

#include "launcher.h"

typedef struct {
  u32 a, b, c, d;
} Leaf;

/* All zero if the processor has no such leaf. */
static Leaf ask(u32 leaf, u32 subleaf) {
  Leaf result = {0};
  __get_cpuid_count(leaf, subleaf, &result.a, &result.b, &result.c, &result.d);
  return result;
}

void print_cpuid(void) {
  Leaf leaf7 = ask(7, 0), leaf7s1 = ask(7, 1);
  CpuidWords words = {
      .basic_ecx = ask(1, 0).c,
      .structured_ebx = leaf7.b,
      .structured_ecx = leaf7.c,
      .structured_edx = leaf7.d,
      .subleaf_eax = leaf7s1.a,
      .subleaf_edx = leaf7s1.d,
      .xsave_eax = ask(0xd, 1).a,
      .extended_ecx = ask(0x80000001, 0).c,
  };
  sys(SYS_write, 1, &words, sizeof words);
  for (;;) sys(SYS_exit_group, 0);
}
