/* Every access is locked, so there is no data race. But the count and the total change in two steps, and are read between. */
#include "races.h"

enum { ORDERS = 100000, PRICE = 7 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct {
  long count, total;
} sales;

static void add(long *field, long amount) {
  pthread_mutex_lock(&lock);
  *field += amount;
  pthread_mutex_unlock(&lock);
}

static void *sell(void *unused) {
  for (int i = 0; i < ORDERS; i++) {
    add(&sales.count, 1);
    add(&sales.total, PRICE);
  }
  return unused;
}

static void *audit(void *unused) {
  for (int i = 0; i < ORDERS; i++) {
    pthread_mutex_lock(&lock);
    assert(sales.total == PRICE * sales.count);
    pthread_mutex_unlock(&lock);
  }
  return unused;
}

int main(void) {
  run_both(sell, audit);
  return 0;
}
