/* Two hand-made locks are taken in opposite orders, over and over, until both threads spin for ever. */
#include "../test.h"

static int locks[2];

static void take(int *lock) {
  while (__atomic_exchange_n(lock, 1, __ATOMIC_ACQUIRE)) continue;
}

static void *work(void *first) {
  int *outer = locks + (long)first, *inner = locks + !first;
  for (int i = 0; i < 200000; i++) {
    take(outer);
    take(inner);
    __atomic_store_n(inner, 0, __ATOMIC_RELEASE);
    __atomic_store_n(outer, 0, __ATOMIC_RELEASE);
  }
  return NULL;
}

int main(void) {
  pthread_t first = spawn(work, NULL), second = spawn(work, (void *)1);
  join(first);
  join(second);
}
