/* A hand-made lock that tests and then sets. Two threads can both find it free. No library call shows what it does. */
#include "races.h"

enum { VISITS = 500000 };

static volatile bool is_locked;
static volatile int inside;

static void lock(void) {
  while (is_locked) continue;
  is_locked = true;
}

static void unlock(void) { is_locked = false; }

static void *visit(void *unused) {
  for (int i = 0; i < VISITS; i++) {
    lock();
    inside++;
    assert(inside == 1);
    inside--;
    unlock();
  }
  return unused;
}

int main(void) {
  run_both(visit, visit);
  return 0;
}
