/*
 * Keeps the program's locks from starving a thread.
 *
 * A thread that unlocks and wakes a waiter keeps the turn. If it soon locks again, the waiter
 * always finds the lock taken. On one core the kernel prevents that, as it lets a woken thread preempt the waker.
 * To do so at every wake would be slow. So it is done only where a thread has been woken in vain.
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
  u32 starved_waiters, waiting_wakers;
  /* How often a waiter has had the turn again. */
  u32 resumptions;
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
  bucket->starved_waiters -= is_starved;
  thread->woken_from = result == 0 ? call->arguments[0] : 0;
  thread->woken_at = clock_now();
  bucket->resumptions++;
  if (bucket->waiting_wakers) sys(SYS_futex, &bucket->resumptions, FUTEX_WAKE_PRIVATE, INT32_MAX);
  return result;
}

bool futex_may_wake_starved(const Call *call) {
  return is_command(call, FUTEX_WAKE, FUTEX_WAKE_BITSET) && bucket_of(call)->starved_waiters;
}

i64 futex_wake_and_hand_over(const Call *call) {
  Bucket *bucket = bucket_of(call);
  u32 resumptions = bucket->resumptions;
  i64 result = interruptible_syscall(call->number, call->arguments);
  if (result <= 0) return result;
  bucket->waiting_wakers++;
  turn_release();
  sys(SYS_futex, &bucket->resumptions, FUTEX_WAIT_PRIVATE, resumptions, &(struct timespec){.tv_nsec = MAX_HAND_OVER});
  turn_acquire();
  bucket->waiting_wakers--;
  log_begin_exit();
  return result;
}
