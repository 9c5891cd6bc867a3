/* Returns from a handler whose frame it has made look like one from a processor with AVX-512 and AMX. */
#include "../test.h"

/* Offsets in the XSAVE area, and what a Sapphire Rapids has there. */
#define SIZE 468
#define FEATURES 472
#define FEATURES_IN_USE 512
#define LARGE_SIZE 11012
#define LARGE_FEATURES 0x602e7

static void on_signal(int signal, siginfo_t *info, void *context) {
  (void)signal, (void)info;
  char *area = (char *)((ucontext_t *)context)->uc_mcontext.fpregs;
  *(uint32_t *)(area + SIZE) = LARGE_SIZE;
  *(uint64_t *)(area + FEATURES) = LARGE_FEATURES;
  *(uint64_t *)(area + FEATURES_IN_USE) |= LARGE_FEATURES & ~7UL;
  __asm__ volatile("vzeroall");
}

int main(void) {
  uint64_t before[4] = {1, 2, 3, 4}, after[4];
  long number = SYS_kill;
  handle(SIGUSR1, on_signal, 0);
  __asm__ volatile("vmovdqu %2, %%ymm5; syscall; vmovdqu %%ymm5, %1"
                   : "+a"(number), "=m"(after)
                   : "m"(before), "D"(getpid()), "S"(SIGUSR1)
                   : "rcx", "r11", "xmm5", "memory");
  printf("%lu %lu %lu %lu\n", after[0], after[1], after[2], after[3]);
}
