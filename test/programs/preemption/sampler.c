/* A library for compiled-loop.lua, as no Lua can run in a handler. It notes where SIGALRM interrupts the program. */
#include "../test.h"

enum { KEPT = 256 };
static volatile uintptr_t places[KEPT];
static unsigned taken;

static void sample(int signal, siginfo_t *info, void *context) {
  (void)signal, (void)info;
  places[taken++ % KEPT] = ((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP];
}

void start_sampling(void) {
  handle(SIGALRM, sample, SA_RESTART);
  alarm_in(10000, 10000);
}

int samples_within(uintptr_t start, size_t size) {
  int count = 0;
  for (int i = 0; i < KEPT; i++) count += places[i] - start < size;
  return count;
}
