/* A transfer locks the account that pays, and then the one that is paid. Two in opposite directions wait for each other. */
#include "races.h"

enum { TRANSFERS = 100000 };

typedef struct {
  pthread_mutex_t lock;
  long balance;
} Account;

static Account savings = {PTHREAD_MUTEX_INITIALIZER, 100}, checking = {PTHREAD_MUTEX_INITIALIZER, 100};

static void transfer(Account *from, Account *to) {
  pthread_mutex_lock(&from->lock);
  pthread_mutex_lock(&to->lock);
  from->balance--;
  to->balance++;
  pthread_mutex_unlock(&to->lock);
  pthread_mutex_unlock(&from->lock);
}

static void *save(void *unused) {
  for (int i = 0; i < TRANSFERS; i++) transfer(&checking, &savings);
  return unused;
}

static void *withdraw(void *unused) {
  for (int i = 0; i < TRANSFERS; i++) transfer(&savings, &checking);
  return unused;
}

int main(void) {
  run_both(save, withdraw);
  return 0;
}
