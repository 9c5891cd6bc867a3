#include "../test.h"

int progress;

static void on_signal(int signal, siginfo_t *info, void *context) {
  (void)signal, (void)info, (void)context;
  progress++;
}

int main(void) {
  handle(SIGUSR1, on_signal, 0);
  progress = 1;
  syscall(SYS_modify_ldt, 0, 0, 0);
  raise(SIGUSR1);
  unsigned low, high;
  __asm__ volatile("rdtsc" : "=a"(low), "=d"(high));
  printf("progress %d\n", progress);
  return 7;
}
