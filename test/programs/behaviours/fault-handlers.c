#include "../test.h"
#include <setjmp.h>

static sigjmp_buf escape;
static char *page, alternate[65536];
static volatile int traps;

static void on_fault(int signal, siginfo_t *info, void *context) {
  char here;
  (void)context;
  CHECK(&here > alternate && &here < alternate + sizeof alternate);
  if (signal == SIGTRAP) traps++;
  else if (signal == SIGSEGV && info->si_addr == page) mprotect(page, 4096, PROT_READ | PROT_WRITE);
  else siglongjmp(escape, signal);
}

static int overflow(volatile int depth) { return depth < 0 ? 0 : overflow(depth + 1) + depth; }

int main(void) {
  CHECK(sigaltstack(&(stack_t){alternate, 0, sizeof alternate}, NULL) == 0);
  int signals[] = {SIGSEGV, SIGFPE, SIGILL, SIGTRAP};
  for (int i = 0; i < 4; i++) handle(signals[i], on_fault, SA_ONSTACK);
  page = inaccessible();
  *(volatile char *)page = 7;
  __asm__ volatile("int3");
  CHECK(*page == 7 && traps == 1);

  volatile int zero = 0, seven = 7;
  if (sigsetjmp(escape, 1) != SIGFPE) return seven / zero;
  if (sigsetjmp(escape, 1) != SIGILL) __builtin_trap();
  if (sigsetjmp(escape, 1) != SIGSEGV) return overflow(0);
  puts("survived");
}
