/* Two threads pay into one account without a lock. One of them writes a balance that it read before the other's payment. */
#include "races.h"

enum { PAYMENTS = 2000000 };

static long balance;

static void *pay(void *unused) {
  for (int i = 0; i < PAYMENTS; i++) {
    long old = balance;
    balance = old + 1;
  }
  return unused;
}

int main(void) {
  run_both(pay, pay);
  assert(balance == 2 * PAYMENTS);
  return 0;
}
