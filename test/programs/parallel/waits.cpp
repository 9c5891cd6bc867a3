/*
 * Threads that come to a standstill in every way, one after another. The main thread aborts once all have waited for a
 * while. Comments mark the lines that a report has to name.
 */
#include <pthread.h>
#include <semaphore.h>
#include <unistd.h>

#include <condition_variable>
#include <cstdlib>
#include <memory>
#include <mutex>
#include <shared_mutex>
#include <thread>

struct Account {
  int balance;
  std::mutex lock;
};

static sem_t is_ready, may_go_on, never_posted;
static pthread_mutex_t gate = PTHREAD_MUTEX_INITIALIZER, early = PTHREAD_MUTEX_INITIALIZER;
static std::mutex twice, guard;
static std::recursive_mutex nested;
static std::shared_mutex table, journal;
static std::condition_variable missed, forgotten;
static Account accounts[2];

/* Starts a thread, and waits until it says that it is ready. */
template <typename Routine> static std::thread *start(Routine routine) {
  auto *thread = new std::thread(routine);
  sem_wait(&is_ready);
  return thread;
}

static void ready() { sem_post(&is_ready); }

static void transfer(Account &from, Account &to) {
  std::lock_guard<std::mutex> first(from.lock); // takes the first account
  ready();
  sem_wait(&may_go_on);
  ready();
  std::lock_guard<std::mutex> second(to.lock); // waits for the second account
  to.balance++;
}

static void forget_gate() {
  pthread_mutex_lock(&gate);
  pthread_mutex_unlock(&gate);
  pthread_mutex_lock(&gate); // takes the gate
  pthread_mutex_trylock(&gate);
  ready();
}

static void nest() {
  nested.lock(); // takes it first
  for (int i = 0; i < 300; i++) usleep(1); // The first locking is then long ago.
  nested.lock();
  nested.lock();
  nested.unlock();
  journal.lock(); // takes the journal
  ready();
  sem_wait(&never_posted); // waits for a post
}

static void read_table(bool gives_back) {
  table.lock_shared(); // takes the table
  if (gives_back) table.unlock_shared();
  ready();
}

static void lock_twice() {
  twice.lock(); // takes it once
  ready();
  twice.lock();
}

static void wait_for(std::condition_variable &condition) {
  std::unique_lock<std::mutex> held(guard);
  ready();
  condition.wait(held); // waits for a signal
}

static void initialise() {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, [] { ready(), sem_wait(&never_posted); }); // runs the routine
  abort();
}

int main() {
  for (sem_t *each : {&is_ready, &may_go_on, &never_posted}) sem_init(each, 0, 0);
  pthread_mutex_lock(&early); // takes it before any thread
  start([] { ready(), pthread_mutex_lock(&early); });                                   // 2
  start(forget_gate)->join();                                                           // 3
  start([] { ready(), pthread_mutex_lock(&gate); });                                    // 4
  start([] { transfer(accounts[0], accounts[1]); });                                    // 5
  start([] { transfer(accounts[1], accounts[0]); });                                    // 6
  for (int i = 0; i < 2; i++) sem_post(&may_go_on), sem_wait(&is_ready);
  std::thread *nester = start(nest);                                                    // 7
  start([] { ready(), nested.lock(); });                                                // 8
  start([] { ready(), journal.lock_shared(); });                                        // 9
  for (bool gives_back : {false, true, false}) start([=] { read_table(gives_back); })->join(); // 10 to 12
  start([] { ready(), table.lock(); });                                                 // 13
  start(lock_twice);                                                                    // 14
  missed.notify_one(); // signals too early
  start([] { wait_for(missed); });                                                      // 15
  start([] { wait_for(forgotten); });                                                   // 16
  start([=] { ready(), nester->join(); });                                              // 17
  start(initialise);                                                                    // 18
  start([] { ready(), initialise(); });                                                 // 19
  sleep(1);
  abort();
}
