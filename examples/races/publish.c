/*
 * One thread updates two values and then raises a flag, as in Figure 2 of Huang, Cai and Huang (2017). x86 keeps stores
 * in order, so no run there fails. Where stores can pass each other, one does. With -DFENCED the program is right.
 */
#include <stdatomic.h>
#include <unistd.h>

#include "races.h"

static volatile int x = 1, y = 2, z;

static void *update(void *unused) {
  z = 0;
  x++;
  y++;
#ifdef FENCED
  atomic_thread_fence(memory_order_release);
#endif
  z = 1;
  return unused;
}

static void *inspect(void *unused) {
  while (z != 1) usleep(1000);
  assert(x + 1 == y);
  return unused;
}

int main(void) {
  run_both(update, inspect);
  return 0;
}
