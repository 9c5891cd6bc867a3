/*
 * Keeps the program's locks from starving a thread.
 *
 * A thread that unlocks and wakes a waiter keeps the turn. If it soon locks again, the waiter always finds the lock
 * taken. On one core the kernel prevents that, as it lets a woken thread preempt the waker. To do so at every wake
 * would be slow. So it is done only where a thread has been woken in vain.
 */
#include <linux/futex.h>
#include <time.h>

#include "record/preemption.h"

/* A thread that waits on the same word again this soon has been woken in vain. */
#define RETRY_TIME (100 * MICROSECOND)
/* The woken thread may belong to another process, or get no core. */
#define MAX_HAND_OVER (20 * MILLISECOND)
#define BUCKETS 251

/* For the futexes whose addresses have one hash. A collision costs only a hand-over that was not needed. */
typedef struct {
  u32 starved_waiters;
  /* The id of the thread that offers its turn to the next waiter whose wait ends, or zero. */
  u32 offerer;
} Bucket;

static Bucket buckets[BUCKETS];

void futexes_after_fork(void) { memset(buckets, 0, sizeof buckets); }

static Bucket *bucket_of(const Call *call) { return buckets + call->arguments[0] % BUCKETS; }

static bool is_command(const Call *call, u32 plain, u32 with_bits) {
  u32 command = (u32)call->arguments[1] & FUTEX_CMD_MASK;
  return call->number == SYS_futex && (command == plain || command == with_bits);
}

bool futex_is_wait(const Call *call) { return is_command(call, FUTEX_WAIT, FUTEX_WAIT_BITSET); }

i64 futex_wait(const Call *call) {
  Bucket *bucket = bucket_of(call);
  Thread *thread = this_thread();
  bool is_starved = thread->woken_from == call->arguments[0] && clock_now() - thread->woken_at < RETRY_TIME;
  bucket->starved_waiters += is_starved;
  i64 result = call_without_turn(call);
  if (__atomic_exchange_n(&bucket->offerer, 0, __ATOMIC_ACQUIRE)) {
    turn_take_over();
    sys(SYS_futex, &bucket->offerer, FUTEX_WAKE_PRIVATE, INT32_MAX);
  } else {
    turn_acquire();
  }
  bucket->starved_waiters -= is_starved;
  thread->woken_from = result == 0 ? call->arguments[0] : 0;
  thread->woken_at = clock_now();
  return result;
}

bool futex_may_wake_starved(const Call *call) {
  return is_command(call, FUTEX_WAKE, FUTEX_WAKE_BITSET) && bucket_of(call)->starved_waiters;
}

/* The turn is never free meanwhile, or a third thread would get it, and with it the lock. */
i64 futex_wake_and_hand_over(const Call *call) {
  u32 *offerer = &bucket_of(call)->offerer, id = this_thread()->id;
  this_thread()->has_turn = false;
  __atomic_store_n(offerer, id, __ATOMIC_RELEASE);
  i64 result = interruptible_syscall(call->number, call->arguments);
  if (result > 0) sys(SYS_futex, offerer, FUTEX_WAIT_PRIVATE, id, &(struct timespec){.tv_nsec = MAX_HAND_OVER});
  this_thread()->has_turn = __atomic_compare_exchange_n(offerer, &id, 0, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
  if (!this_thread()->has_turn) turn_acquire();
  log_begin_exit();
  return result;
}
