// Calls that may throw, a template, a virtual call and a shared pointer. The update is lost for certain.
#include <pthread.h>
#include <semaphore.h>

#include <cassert>
#include <memory>
#include <vector>

struct Account {
  virtual ~Account() = default;
  virtual void pay(int amount) = 0;
  int balance = 0;
};

static sem_t has_read, has_written;

struct SlowAccount : Account {
  void pay(int amount) override {
    int old = balance;
    sem_post(&has_read);
    sem_wait(&has_written);
    balance = old + amount;
  }
};

static std::shared_ptr<Account> account;

static void *pay(void *) {
  std::vector<int> amounts{3};
  std::shared_ptr<Account> own = account;
  own->pay(amounts[0]);
  return nullptr;
}

int main() {
  pthread_t thread;
  account = std::make_shared<SlowAccount>();
  pthread_create(&thread, nullptr, pay, nullptr);
  sem_wait(&has_read);
  account->balance++;
  sem_post(&has_written);
  pthread_join(thread, nullptr);
  assert(account->balance == 4);
}
