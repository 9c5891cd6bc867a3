#include "../test.h"
#include <linux/futex.h>

#define ROUNDS 200

typedef struct {
  pthread_mutex_t mutex;
  pthread_cond_t changed;
  uint32_t order;
  int count;
  volatile bool is_held;
} Shared;

static Shared *shared;

static void start(int sharing, int robustness) {
  pthread_mutexattr_t kind;
  CHECK(pthread_mutexattr_init(&kind) == 0 && pthread_mutexattr_setprotocol(&kind, PTHREAD_PRIO_INHERIT) == 0);
  CHECK(pthread_mutexattr_setpshared(&kind, sharing) == 0 && pthread_mutexattr_setrobust(&kind, robustness) == 0);
  *shared = (Shared){.changed = PTHREAD_COND_INITIALIZER};
  CHECK(pthread_mutex_init(&shared->mutex, &kind) == 0);
}

static void lock(void) { CHECK(pthread_mutex_lock(&shared->mutex) == 0); }
static void unlock(void) { CHECK(pthread_mutex_unlock(&shared->mutex) == 0); }

static void *contend(void *id) {
  for (int i = 0; i < ROUNDS; i++) {
    lock();
    int count = shared->count;
    if (i % 4 == 0) usleep(10);
    shared->count = count + 1;
    shared->order = shared->order * 31 + (uint32_t)(uintptr_t)id;
    unlock();
  }
  return NULL;
}

static void *alternate(void *parity) {
  lock();
  for (int i = 0; i < ROUNDS; i++) {
    while (shared->count % 2 != (intptr_t)parity) CHECK(pthread_cond_wait(&shared->changed, &shared->mutex) == 0);
    shared->count++;
    CHECK(pthread_cond_broadcast(&shared->changed) == 0);
  }
  unlock();
  return NULL;
}

static struct timespec soon(clockid_t clock) {
  struct timespec time;
  CHECK(clock_gettime(clock, &time) == 0);
  long nanoseconds = time.tv_nsec + 5000000;
  return (struct timespec){time.tv_sec + nanoseconds / 1000000000, nanoseconds % 1000000000};
}

static void *give_up(void *unused) {
  CHECK(pthread_mutex_trylock(&shared->mutex) == EBUSY);
  struct timespec deadline = soon(CLOCK_REALTIME);
  CHECK(pthread_mutex_timedlock(&shared->mutex, &deadline) == ETIMEDOUT);
  deadline = soon(CLOCK_MONOTONIC);
  CHECK(pthread_mutex_clocklock(&shared->mutex, CLOCK_MONOTONIC, &deadline) == ETIMEDOUT);
  return unused;
}

/* Ends with the lock, once somebody waits for it. */
static void *abandon(void *signal) {
  lock();
  shared->is_held = true;
  while (!(*(volatile uint32_t *)&shared->mutex & FUTEX_WAITERS)) usleep(1000);
  if (signal) raise((int)(intptr_t)signal);
  return NULL;
}

static void recover(void) {
  while (!shared->is_held) usleep(1000);
  shared->is_held = false;
  CHECK(pthread_mutex_lock(&shared->mutex) == EOWNERDEAD && pthread_mutex_consistent(&shared->mutex) == 0);
  unlock();
}

static uint32_t condition, word;

static void *wait_for_requeue(void *unused) {
  CHECK(syscall(SYS_futex, &condition, FUTEX_WAIT_REQUEUE_PI_PRIVATE, 0, NULL, &word) == 0);
  CHECK((word & FUTEX_TID_MASK) == (uint32_t)gettid() && syscall(SYS_futex, &word, FUTEX_UNLOCK_PI_PRIVATE) == 0);
  return unused;
}

static void requeue(bool holds_lock) {
  pthread_t threads[] = {spawn(wait_for_requeue, NULL), spawn(wait_for_requeue, NULL)};
  if (holds_lock) CHECK(syscall(SYS_futex, &word, FUTEX_TRYLOCK_PI_PRIVATE) == 0);
  for (long moved = 0, count; moved < 2; moved += count, usleep(1000))
    CHECK((count = syscall(SYS_futex, &condition, FUTEX_CMP_REQUEUE_PI_PRIVATE, 1, INT32_MAX, &word, 0)) >= 0);
  if (holds_lock) CHECK(syscall(SYS_futex, &word, FUTEX_UNLOCK_PI_PRIVATE) == 0);
  join(threads[0]), join(threads[1]);
  CHECK(word == 0);
}

int main(void) {
  setvbuf(stdout, NULL, _IONBF, 0);
  shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  start(PTHREAD_PROCESS_PRIVATE, PTHREAD_MUTEX_STALLED);
  pthread_t threads[] = {spawn(contend, (void *)1), spawn(contend, (void *)2)};
  contend((void *)3), join(threads[0]), join(threads[1]);
  CHECK(shared->count == 3 * ROUNDS);
  DUMP(shared->order);

  pthread_t thread = spawn(alternate, (void *)1);
  alternate((void *)0), join(thread);
  lock(), join(spawn(give_up, NULL)), unlock();
  requeue(true), requeue(false);
  CHECK(syscall(SYS_futex, &word, FUTEX_UNLOCK_PI) == -1 && errno == EPERM);
  CHECK(syscall(SYS_futex, inaccessible(), FUTEX_LOCK_PI, 0, NULL) == -1 && errno == EFAULT);
  word = (uint32_t)gettid();
  CHECK(syscall(SYS_futex, &word, FUTEX_LOCK_PI, 0, NULL) == -1 && errno == EDEADLK);

  start(PTHREAD_PROCESS_SHARED, PTHREAD_MUTEX_ROBUST);
  thread = spawn(abandon, NULL);
  recover(), join(thread);
  pid_t child = fork();
  contend(child ? (void *)1 : (void *)2);
  if (child == 0) return 0;
  CHECK(reap(child) == 0 && shared->count == 2 * ROUNDS);
  DUMP(shared->order);
  for (intptr_t signal = 0; signal <= SIGKILL; signal += SIGKILL) {
    if ((child = fork()) == 0) return abandon((void *)signal) != NULL;
    recover();
    CHECK(reap(child) == -signal);
  }
}
