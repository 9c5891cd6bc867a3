/*
 * The lock behind the turn (threads.h). A process begins with a lock of its own. Once it has memory that others can
 * share, it changes to the one lock of its process tree, and from there to any that this is merged into (sharing.h).
 * Those are robust futexes, so the kernel releases one when its holder is killed or execs.
 */
#include <linux/futex.h>
#include <time.h>

#include "record/sharing.h"
#include "record/signals.h"

#define QUANTUM_NANOSECONDS 1000000
#define NANOSECONDS 1000000000
/* Covers a waiter that was killed just as it was woken. */
#define RECHECK_NANOSECONDS 200000000
/* What ends so long a sleep may be a heartbeat. The thread counts as interactive for its next few calls that block. */
#define LONG_SLEEP_NANOSECONDS 50000000
#define INTERACTIVE_CALLS 16

int turn_fd = -1;
static Turn own_turn, *volatile current = &own_turn;
static bool borrowed;
static u32 unlogged_exits_seen;
static struct robust_list_head robust_head;

static Turn *turn(void) { return current; }
u32 turn_tree(void) { return (u32)(turn() - sharing_turn(0)); }

void turn_register_thread(void) { sys(SYS_set_robust_list, &robust_head, sizeof robust_head); }

void turn_start(int inherited_fd) {
  turn_fd = sharing_open(inherited_fd);
  descriptors_hide(&turn_fd);
  robust_head = (struct robust_list_head){.list.next = &robust_head.list};
  turn_register_thread();
  own_turn.word = this_thread()->id;
  this_thread()->has_turn = true;
}

bool turn_is_borrowed(void) { return borrowed; }
bool turn_is_with_other_processes(void) { return turn() != &own_turn; }
bool turn_is_shared(void) { return !borrowed && (thread_count > 1 || turn_is_with_other_processes()); }
bool turn_is_wanted(void) {
  return !borrowed && !is_parallel && __atomic_load_n(&turn()->word, __ATOMIC_RELAXED) & FUTEX_WAITERS;
}
bool turn_is_wanted_interactively(void) { return turn_is_wanted() && turn()->waiters[INTERACTIVE_WAITER]; }
bool turn_is_wanted_urgently(void) {
  return turn_is_wanted() && (turn()->waiters[INTERACTIVE_WAITER] || turn()->waiters[URGENT_WAITER]);
}
bool turn_is_wanted_patiently(void) { return turn_is_wanted() && turn()->waiters[PATIENT_WAITER]; }
u64 turn_held_since(void) { return turn()->held_since; }
bool turn_quantum_expired(void) { return turn_is_wanted() && clock_now() - turn()->held_since > QUANTUM_NANOSECONDS; }

static void sleep_while(Turn *lock, u32 word, Patience patience) {
  u64 deadline = clock_now() - monotonic_to_unix + RECHECK_NANOSECONDS;
  struct timespec timeout = {(time_t)(deadline / NANOSECONDS), (long)(deadline % NANOSECONDS)};
  if (signals_held() && patience == PATIENT_WAITER) patience = URGENT_WAITER;
  __atomic_add_fetch(&lock->waiters[patience], 1, __ATOMIC_RELAXED);
  this_thread()->waits_for_turn = true;
  sys(SYS_futex, &lock->word, FUTEX_WAIT_BITSET, word, &timeout, 0, 1 << patience);
  this_thread()->waits_for_turn = false;
  __atomic_sub_fetch(&lock->waiters[patience], 1, __ATOMIC_RELAXED);
}

static void begin_holding(Turn *lock) {
  u32 id = this_thread()->id;
  if (signals_held() && !is_parallel) ticks_begin_holding(); /* A tick may have stopped them while it waited. */
  if (lock->last_holder != id) lock->held_since = clock_now();
  lock->last_holder = id;
  if (lock->abandoned) log_cut(CUT_SHARER_CUT, 0);
}

/* The kernel looks after one lock for a thread, and one that follows a merge holds two for a while. */
static bool is_left_behind(const Turn *lock, u32 word) {
  return lock->merged_into && sys(SYS_tkill, word & FUTEX_TID_MASK, 0) == -ESRCH;
}

/* A thread that has slept cannot know whether others still do, and so passes FUTEX_WAITERS to keep that bit set. */
static void lock_turn(Turn *lock, u32 waiters, Patience patience) {
  u32 id = this_thread()->id;
  for (;;) {
    u32 word = __atomic_load_n(&lock->word, __ATOMIC_RELAXED);
    bool free = !(word & FUTEX_TID_MASK) || is_left_behind(lock, word);
    u32 wanted = free ? id | waiters | (word & FUTEX_WAITERS) : word | FUTEX_WAITERS;
    if (!__atomic_compare_exchange_n(&lock->word, &word, wanted, false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED)) continue;
    if (free && word & FUTEX_OWNER_DIED && !lock->in_call) lock->unlogged_exits++;
    if (free) break;
    sleep_while(lock, wanted, patience);
    waiters = FUTEX_WAITERS;
  }
  begin_holding(lock);
}

/* Those up to `preferred` go first, in their order. Returns whether there was a waiter. */
static bool wake_one(Turn *lock, Patience preferred) {
  for (Patience each = INTERACTIVE_WAITER; each <= preferred; each++)
    if (lock->waiters[each] && sys(SYS_futex, &lock->word, FUTEX_WAKE_BITSET, 1, 0, 0, 1 << each) > 0) return true;
  return sys(SYS_futex, &lock->word, FUTEX_WAKE, 1) > 0;
}

static void unlock_turn(Turn *lock) {
  if (__atomic_exchange_n(&lock->word, 0, __ATOMIC_RELEASE) & FUTEX_WAITERS) wake_one(lock, INTERACTIVE_WAITER);
}

/* The old lock is kept until then, so no other thread of this process runs in between. */
static void change_to(Turn *lock) {
  Turn *old = turn();
  u32 missed = old->unlogged_exits - unlogged_exits_seen;
  robust_head.list_op_pending = (void *)&lock->word;
  lock_turn(lock, 0, URGENT_WAITER);
  current = lock;
  unlogged_exits_seen = lock->unlogged_exits - missed;
  if (old->abandoned) lock->abandoned = true;
  unlock_turn(old);
}

void turn_follow_merges(void) {
  while (turn()->merged_into) change_to(sharing_turn(turn()->merged_into - 1));
}

/* The process may have changed to another lock while this thread was waiting. */
static void acquire(Turn *lock, u32 waiters, Patience patience) {
  for (lock_turn(lock, waiters, patience); lock != turn(); lock_turn(lock, 0, patience)) {
    unlock_turn(lock);
    lock = turn();
  }
  this_thread()->has_turn = true;
  turn_follow_merges();
}

void turn_acquire(void) {
  if (borrowed) this_thread()->has_turn = true;
  else acquire(turn(), 0, this_thread()->interactive_calls ? INTERACTIVE_WAITER : URGENT_WAITER);
}

void turn_note_sleep(u64 length) {
  u32 *calls = &this_thread()->interactive_calls;
  *calls = length >= LONG_SLEEP_NANOSECONDS ? INTERACTIVE_CALLS : *calls - (*calls > 0);
}

static void set_holder(Turn *lock, u32 id) {
  u32 word = lock->word;
  while (!__atomic_compare_exchange_n(&lock->word, &word, (word & FUTEX_WAITERS) | id, false, __ATOMIC_ACQUIRE,
                                      __ATOMIC_RELAXED))
    continue;
}

void turn_take_over(void) {
  set_holder(turn(), this_thread()->id);
  begin_holding(turn());
  this_thread()->has_turn = true;
}

void turn_release(void) {
  this_thread()->has_turn = false;
  if (!borrowed) unlock_turn(turn());
}

void turn_pass(void) {
  if (!turn_is_wanted()) return;
  Turn *lock = turn();
  __atomic_store_n(&lock->word, FUTEX_WAITERS, __ATOMIC_RELEASE);
  bool taken = wake_one(lock, URGENT_WAITER);
  u32 idle = FUTEX_WAITERS;
  if (taken) sleep_while(lock, FUTEX_WAITERS, PATIENT_WAITER);
  else __atomic_compare_exchange_n(&lock->word, &idle, 0, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
  acquire(lock, taken ? FUTEX_WAITERS : 0, PATIENT_WAITER);
}

void turn_join_process_tree(void) {
  if (turn_is_with_other_processes() || log_is_cut()) return;
  change_to(sharing_turn(sharing_tree));
  turn_follow_merges();
  sharing_skip_writes();
  ticks_while_working();
}

void turn_after_fork(bool is_vfork) {
  own_turn = (Turn){.word = turn_is_with_other_processes() ? 0 : this_thread()->id};
  borrowed = is_vfork && turn_is_with_other_processes();
  if (borrowed) return;
  turn_register_thread();
  if (!turn_is_with_other_processes()) return;
  ticks_while_working();
  turn_acquire();
}

void turn_note_unlogged_writes(void) { turn()->in_call = false; }

void turn_log_predecessor(void) {
  if (turn()->abandoned) log_cut(CUT_SHARER_CUT, 0); /* That may be by a process that has never held it. */
  if (unlogged_exits_seen != turn()->unlogged_exits) log_shared_memory();
  unlogged_exits_seen = turn()->unlogged_exits;
  const AfterChunk *last = &turn()->last_event;
  if (!last->node || last->node == node_id) return;
  log_chunk(CHUNK_AFTER, last, sizeof *last, NULL, 0);
  sharing_log_writes_of_others();
}

void turn_note_event(u32 kind, u64 offset) {
  turn()->last_event = (AfterChunk){node_id, offset};
  turn()->in_call = kind == EVENT_ENTRY;
}

void turn_hold_as(u32 id) {
  if (!borrowed && turn_is_with_other_processes()) set_holder(turn(), id);
}

void turn_note_cut(void) { turn()->abandoned = true; }

void turn_abandon(void) {
  Turn *shared = turn();
  if (shared == &own_turn) return;
  shared->abandoned = true;
  lock_turn(&own_turn, 0, URGENT_WAITER);
  current = &own_turn;
  if (!borrowed) unlock_turn(shared);
  borrowed = false;
}
