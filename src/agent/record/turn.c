/*
 * The turn: a lock in a page that forked children share if they share other memory too. It is a robust futex, so
 * the kernel releases it when its holder is killed or execs.
 */
#include <linux/futex.h>
#include <time.h>

#include "record/threads.h"

#define QUANTUM_NANOSECONDS 1000000
/* Covers a waiter that was killed just as it was woken. */
#define RECHECK_NANOSECONDS 200000000

typedef struct {
  u32 word;
  u32 last_holder;
  bool abandoned;
  /* Whether the holder has logged a call's entry, and has written nothing since. */
  bool in_call;
  /* How often a holder was killed in the program, leaving writes that replay will not make. */
  u32 tears;
  u64 held_since;
  /* The last event of any process that shares the turn. */
  AfterChunk last_event;
} Turn;

static bool with_other_processes, borrowed;
static u32 tears_mended;
static struct robust_list_head robust_head;

static Turn *turn(void) { return arena_address(ARENA_TURN); }

void turn_register_thread(void) { sys(SYS_set_robust_list, &robust_head, sizeof robust_head); }

void turn_start(void) {
  must(sys(SYS_mmap, turn(), PAGE_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED, -1), "allocate memory");
  robust_head = (struct robust_list_head){.list.next = &robust_head.list, .list_op_pending = (void *)&turn()->word};
  with_other_processes = borrowed = false;
  tears_mended = 0;
  turn_register_thread();
  turn()->word = this_thread()->id;
}

bool turn_is_shared(void) { return !borrowed && (thread_count > 1 || with_other_processes); }
bool turn_is_wanted(void) { return !borrowed && __atomic_load_n(&turn()->word, __ATOMIC_RELAXED) & FUTEX_WAITERS; }
bool turn_is_overdue(void) { return turn_is_wanted() && clock_now() - turn()->held_since > QUANTUM_NANOSECONDS; }

static void sleep_while(u32 word) {
  struct timespec timeout = {.tv_nsec = RECHECK_NANOSECONDS};
  sys(SYS_futex, &turn()->word, FUTEX_WAIT, word, &timeout);
}

/* Who has slept cannot know whether others still do, and so keeps the waiters' bit set. */
static void acquire(u32 waiters) {
  u32 id = this_thread()->id;
  for (;;) {
    u32 word = __atomic_load_n(&turn()->word, __ATOMIC_RELAXED);
    bool free = !(word & FUTEX_TID_MASK);
    u32 wanted = free ? id | waiters | (word & FUTEX_WAITERS) : word | FUTEX_WAITERS;
    if (!__atomic_compare_exchange_n(&turn()->word, &word, wanted, false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED)) continue;
    if (free && word & FUTEX_OWNER_DIED && !turn()->in_call) turn()->tears++;
    if (free) break;
    sleep_while(wanted);
    waiters = FUTEX_WAITERS;
  }
  if (turn()->last_holder != id) turn()->held_since = clock_now();
  turn()->last_holder = id;
  if (turn()->abandoned) log_cut(CUT_SHARER_CUT, 0);
}

void turn_acquire(void) { acquire(0); }

void turn_release(void) {
  if (borrowed) return;
  if (__atomic_exchange_n(&turn()->word, 0, __ATOMIC_RELEASE) & FUTEX_WAITERS) sys(SYS_futex, &turn()->word, FUTEX_WAKE, 1);
}

void turn_pass(void) {
  if (!turn_is_wanted()) return;
  __atomic_store_n(&turn()->word, FUTEX_WAITERS, __ATOMIC_RELEASE);
  bool taken = sys(SYS_futex, &turn()->word, FUTEX_WAKE, 1) > 0;
  u32 idle = FUTEX_WAITERS;
  if (taken) sleep_while(FUTEX_WAITERS);
  else __atomic_compare_exchange_n(&turn()->word, &idle, 0, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
  acquire(taken ? FUTEX_WAITERS : 0);
}

void turn_before_fork(bool sharing) {
  with_other_processes |= sharing;
  if (sharing) ticks_while_working();
}

void turn_after_fork(bool sharing, bool is_borrowed) {
  if (!sharing) {
    turn_start();
  } else if (!(borrowed = is_borrowed)) {
    turn_register_thread();
    ticks_while_working();
    turn_acquire();
  }
}

static void log_shared_memory(void) {
  for (const Region *region = regions_from(0); region < regions_end(); region++)
    if (region->shared) log_memory(region->start, readable_prefix(region->start, region->end - region->start), NULL);
}

void turn_log_predecessor(void) {
  if (tears_mended != turn()->tears) log_shared_memory();
  tears_mended = turn()->tears;
  const AfterChunk *last = &turn()->last_event;
  if (last->node && last->node != node_id) log_chunk(CHUNK_AFTER, last, sizeof *last, NULL, 0);
}

void turn_note_event(u32 kind, u64 offset) {
  turn()->last_event = (AfterChunk){node_id, offset};
  turn()->in_call = kind == EVENT_ENTRY;
}

void turn_abandon(void) { turn()->abandoned = true; }
