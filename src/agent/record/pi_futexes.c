/*
 * Priority-inheriting futexes, on top of plain ones. The kernel would write the word on behalf of a thread that waits,
 * and so has no turn. Here a thread writes it only while it has the turn. Nobody inherits a priority.
 *
 * An unlock that wakes a waiter leaves just FUTEX_WAITERS in the word. That reserves the lock for the waiter, as the
 * kernel would have made it the owner, and sends all others to the back of the queue.
 */
#include <linux/futex.h>
#include <time.h>

#include "common/nested.h"
#include "record/emulated.h"
#include "record/threads.h"

#define NANOSECONDS 1000000000UL
#define NEVER UINT64_MAX
/* Nothing wakes a waiter when the owner is killed, or the thread for which the lock is reserved. So it looks. */
#define RECHECK_NANOSECONDS 100000000

#define RESERVED FUTEX_WAITERS

typedef struct {
  u32 *word;
  u32 private_flag, clock_flag;
  u64 deadline;
} Lock;

static u32 load(const Lock *lock) { return __atomic_load_n(lock->word, __ATOMIC_SEQ_CST); }

static bool replace(const Lock *lock, u32 from, u32 to) {
  if (!__atomic_compare_exchange_n(lock->word, &from, to, false, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST)) return false;
  log_memory((u64)lock->word, sizeof to, NULL);
  return true;
}

static i64 wake(const Lock *lock, int count) {
  return sys(SYS_futex, lock->word, FUTEX_WAKE | lock->private_flag, count);
}

/* Has the kernel add zero to the word, which fails unless that is aligned and writable. */
static i64 check_word(const Lock *lock) {
  static u32 unused;
  /* Waiters are woken if the comparison holds, and nobody waits while the word is zero. */
  u32 operation = FUTEX_OP(FUTEX_OP_ADD, 0, FUTEX_OP_CMP_EQ, 0);
  return sys(SYS_futex, &unused, FUTEX_WAKE_OP_PRIVATE, 0, 0, lock->word, operation);
}

static i64 read_deadline(Lock *lock, u64 address) {
  struct timespec time;
  if (!address) return 0;
  if (!peek(&time, address, sizeof time)) return -EFAULT;
  if (time.tv_sec < 0 || (u64)time.tv_nsec >= NANOSECONDS) return -EINVAL;
  if ((u64)time.tv_sec < NEVER / NANOSECONDS) lock->deadline = (u64)time.tv_sec * NANOSECONDS + (u64)time.tv_nsec;
  return 0;
}

static u64 now(const Lock *lock) {
  struct timespec time = {0};
  sys(SYS_clock_gettime, lock->clock_flag ? CLOCK_REALTIME : CLOCK_MONOTONIC, &time);
  return (u64)time.tv_sec * NANOSECONDS + (u64)time.tv_nsec;
}

/* Other threads have their turns meanwhile, so nothing may have been written in this call. */
static i64 wait_while(const Lock *lock, u64 address, u32 value, u64 deadline) {
  struct timespec time = {(time_t)(deadline / NANOSECONDS), (long)(deadline % NANOSECONDS)};
  u64 command = FUTEX_WAIT_BITSET | lock->private_flag | lock->clock_flag;
  Call wait = {SYS_futex, {address, command, value, (u64)&time, 0, FUTEX_BITSET_MATCH_ANY}, NULL};
  wait.entry = syscall_lookup(&wait);
  i64 result = make_call(&wait);
  return result == -EINTR ? RESULT_RESTART : result;
}

/* libc names a robust mutex in the thread's list while it takes it. */
static bool is_robust(const Lock *lock) {
  struct robust_list_head head = VALUE_AT(struct robust_list_head, this_thread()->robust_list);
  return ((u64)head.list_op_pending & ~1UL) + (u64)head.futex_offset == (u64)lock->word;
}

/* A thread that has ended but has not been waited for still has its id, but has lost its robust list. */
static bool has_ended(const Lock *lock, u32 thread) {
  u64 list = 0, size;
  i64 result = sys(SYS_get_robust_list, thread, &list, &size);
  return result == -ESRCH || (result == 0 && !list && is_robust(lock));
}

/* Returns -EAGAIN if another thread has the lock. `has_waited`: this one has, and so others may still wait. */
static i64 try_lock(const Lock *lock, bool has_waited, bool takes_reserved) {
  for (;;) {
    u32 word = load(lock), owner = word & FUTEX_TID_MASK, id = this_thread()->id;
    if (owner == id) return -EDEADLK;
    if (owner ? !has_ended(lock, owner) : word == RESERVED && !takes_reserved) return -EAGAIN;
    if (owner && !has_waited && !is_robust(lock)) return -ESRCH;
    u32 flags = (word & ~FUTEX_TID_MASK) | (owner ? FUTEX_OWNER_DIED : 0) | (has_waited ? FUTEX_WAITERS : 0);
    if (replace(lock, word, id | flags)) return 0;
  }
}

static i64 take(const Lock *lock) {
  for (bool has_waited = false, takes_reserved = false;; has_waited = true) {
    i64 result = try_lock(lock, has_waited, takes_reserved);
    if (result != -EAGAIN) return result;
    u32 word = load(lock);
    /* The owner must see this bit, so it has to be in the log before the wait. The call ends, and is made again. */
    if (!(word & FUTEX_WAITERS)) {
      if (word & FUTEX_TID_MASK && replace(lock, word, word | FUTEX_WAITERS)) return RESULT_RESTART;
      continue;
    }
    u64 time = now(lock);
    if (time >= lock->deadline) return -ETIMEDOUT;
    result = wait_while(lock, (u64)lock->word, word, min(lock->deadline, time + RECHECK_NANOSECONDS));
    if (failed(result) && result != -EAGAIN && result != -ETIMEDOUT) return result;
    takes_reserved = result == 0 || (result == -ETIMEDOUT && word == RESERVED);
  }
}

/* If nobody was woken, the lock is free for all. After a cut a thread may just have begun to wait for it. */
static void end_reservation(const Lock *lock) {
  if (replace(lock, RESERVED, 0) && is_parallel) wake(lock, INT32_MAX);
}

static i64 release(const Lock *lock) {
  u32 word;
  do word = load(lock);
  while (!replace(lock, word, word & FUTEX_WAITERS));
  if (word & FUTEX_WAITERS && wake(lock, 1) <= 0) end_reservation(lock);
  return 0;
}

/* Like the kernel, it fails with EAGAIN if it has been woken but does not have the lock. */
static i64 wait_for_requeue(const Lock *lock, const Call *call) {
  i64 result = wait_while(lock, call->arguments[0], (u32)call->arguments[2], lock->deadline);
  if (result != 0) return result;
  while ((result = try_lock(lock, true, true)) == -EAGAIN) {
    u32 word = load(lock);
    if (word & FUTEX_TID_MASK && replace(lock, word, word | FUTEX_WAITERS)) break;
  }
  return result;
}

/* Moves waiters from a condition to the lock. If that is free, the first is woken to take it. */
static i64 requeue(const Lock *lock, const Call *call) {
  const u64 *a = call->arguments;
  if ((int)a[2] != 1 || (int)a[3] < 0) return -EINVAL;
  u32 word;
  do word = load(lock);
  while (!replace(lock, word, word | FUTEX_WAITERS));
  u64 moved = min((u32)a[3] + 1UL, INT32_MAX);
  i64 result = sys(SYS_futex, a[0], FUTEX_CMP_REQUEUE | lock->private_flag, 0, moved, lock->word, a[5]);
  /* After a cut the owner may have let go before the waiters arrived. */
  bool is_free = word != RESERVED && !(load(lock) & FUTEX_TID_MASK);
  if (is_free && wake(lock, 1) <= 0) end_reservation(lock);
  return result;
}

i64 pi_futex_call(const Call *call) {
  const u64 *a = call->arguments;
  u32 command = (u32)a[1] & FUTEX_CMD_MASK;
  bool requeues = command == FUTEX_WAIT_REQUEUE_PI || command == FUTEX_CMP_REQUEUE_PI;
  bool chooses_clock = command == FUTEX_LOCK_PI2 || command == FUTEX_WAIT_REQUEUE_PI;
  Lock lock = {(u32 *)a[requeues ? 4 : 0], a[1] & FUTEX_PRIVATE_FLAG, a[1] & FUTEX_CLOCK_REALTIME, NEVER};
  if (lock.clock_flag && !chooses_clock) return -ENOSYS;
  if (command == FUTEX_LOCK_PI) lock.clock_flag = FUTEX_CLOCK_REALTIME;
  if (requeues && a[0] == a[4]) return -EINVAL;
  i64 result = chooses_clock || command == FUTEX_LOCK_PI ? read_deadline(&lock, a[3]) : 0;
  if (!failed(result)) result = check_word(&lock);
  if (failed(result)) return result;
  /* That is how libc asks whether the kernel has these futexes. */
  if (command == FUTEX_UNLOCK_PI && (load(&lock) & FUTEX_TID_MASK) != this_thread()->id) return -EPERM;
  /* `friday reconstruct` could not tell in which order the word was written. */
  if (is_parallel && !log_is_cut()) return RESULT_UNCAPTURED;
  switch (command) {
  case FUTEX_UNLOCK_PI:
    return release(&lock);
  case FUTEX_TRYLOCK_PI:
    return try_lock(&lock, false, true);
  case FUTEX_WAIT_REQUEUE_PI:
    return wait_for_requeue(&lock, call);
  case FUTEX_CMP_REQUEUE_PI:
    return requeue(&lock, call);
  default:
    return take(&lock);
  }
}
