/*
 * The broken lock of examples/races/spin-lock.c, but a thread that fails computes for a while before it aborts, and a
 * run in which both fail counts as passed. So the log has the other thread's exit before the failing thread's next
 * call. On a busy machine that happens to the example by itself.
 */
#include "../test.h"

#include <stdatomic.h>

static volatile bool is_locked;
static volatile int inside;
static atomic_bool has_failed;

static void fail_slowly(void) {
  if (atomic_exchange(&has_failed, true)) _exit(0);
  for (volatile long i = 0; i < 30000000; i++) continue;
  abort();
}

static void *visit(void *unused) {
  for (int i = 0; i < 100000; i++) {
    while (is_locked) continue;
    is_locked = true;
    inside++;
    if (inside != 1) fail_slowly();
    inside--;
    is_locked = false;
  }
  return unused;
}

int main(void) {
  pthread_t first = spawn(visit, NULL), second = spawn(visit, NULL);
  join(first);
  join(second);
}
