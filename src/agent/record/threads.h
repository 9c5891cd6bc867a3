/*
 * Threads while recording.
 *
 * They are the kernel's own threads, but only the one that holds the turn runs, in the program or in the agent.
 * The turn changes hands only between two events, so the log fixes the order of every access to memory, and data
 * races replay exactly. Processes that share writable memory share one turn in the same way.
 *
 * The turn also guards all of the agent's state. A thread without it touches only its own Thread. Once threads run in
 * parallel (parallel.c), that is all that the turn does.
 */
#pragma once
#include "record/record.h"

/*
 * While one signal is held the others are blocked, so only trap signals, and one that races the handler's return, can
 * join it.
 */
#define MAX_HELD 16

typedef struct {
  u64 mask;
  /* The mask of a sigsuspend or ppoll that a signal has just interrupted. */
  bool in_temporary_mask;
  u64 temporary_mask;
  stack_t stack;
  siginfo_t held[MAX_HELD], pending_traps[SIGSYS + 1];
  volatile u32 held_count;
  volatile u64 pending_trap_set;
} ThreadSignals;

typedef struct {
  u8 trap_stack[TRAP_STACK_SIZE];
  /* The kernel clears this when the thread is gone, which frees the slot. */
  volatile u32 id;
  bool alive, has_turn;
  volatile bool waits_for_turn;
  /*
   * What the program has asked the kernel to do at the thread's exit. The agent does it instead, while it holds the
   * turn.
   */
  u64 clear_on_exit, robust_list;
  ThreadSignals signals;
  /* The newest of its seccomp filters (filters.h), or null. */
  const struct Filter *filter;
  /*
   * For tracer.h: the program's state at its last trap, whether the tracer is attached, and the state in which the
   * tracer has found it stopped.
   */
  const Context *context, *stopped_context;
  volatile u32 is_stopped;
  u64 thread_pointer;
  /* The kernel's ids of the timers, plus one. */
  int hold_timer, work_timer, quantum_timer;
  bool is_quantum_timer_set;
  u32 ticks_held, interactive_calls;
  /*
   * For preemption.c: whether it has logged an event since it was last preempted, and for how long it is to be watched.
   */
  bool has_had_event;
  u32 spinning_events;
  /* For futexes.c: the word on which its last wait was ended by a wake, and when it had the turn again. */
  u64 woken_from, woken_at;
  u64 scratch_size;
  /*
   * For a parallel thread: its own log, the stack for its syscall patches, and the last value of `code_writes` that it
   * saw.
   */
  LogWindow log;
  u64 stack_top, code_writes_seen;
  /* For a new thread, the state to start in. */
  Context first_context;
  u8 first_fpu[MAX_FPU_SIZE] __attribute__((aligned(64)));
} Thread;

/* Each thread has a slot: its Thread, and then scratch memory for blocking calls or a block of its log. */
#define THREAD_SLOT_SIZE (1UL << 30)
#define MAX_THREADS ((AGENT_END - THREAD_AREA) / THREAD_SLOT_SIZE)

/* The agent runs on the stack in the slot, except at start-up. */
static inline Thread *this_thread(void) {
  return (Thread *)(max((u64)__builtin_frame_address(0), THREAD_AREA) & -THREAD_SLOT_SIZE);
}

static inline u64 thread_slot_number(void) { return ((u64)this_thread() - THREAD_AREA) / THREAD_SLOT_SIZE; }

/* record.c */
void record_call_entry(const Call *call, const Context *context);

/* parallel.c */
extern bool parallel_is_wanted, is_parallel;
/* Lets threads run in parallel from the next event on. The process must have one thread. */
void parallel_begin(void);
void parallel_adopt_thread(void);
/* What a call is about to send. `length` is zero if that has not been hashed. */
typedef struct {
  u64 length;
  u32 payload_hash, sent_hash;
} Outgoing;
Outgoing parallel_hash_outgoing(const Call *call);
/* Keeps all other threads from making calls, until they are released. */
void parallel_hold_others(void);
void parallel_release_others(void);
void parallel_wait_if_held(void);

/* threads.c */
extern u32 thread_count;
void threads_start(void);
i64 threads_call(const Call *call);
i64 threads_create(const Call *call, const Context *context);
/* Ends a thread that is not the last. */
NORETURN void threads_exit(const Call *call);
/* The same, in the middle of any call, as a seccomp filter does. */
NORETURN void threads_kill(const Call *call, const Context *context);
/* Gives all threads this thread's seccomp filters. */
void threads_share_filter(void);
/* For a process that is about to exit, whose locks may lie in shared memory. */
void threads_release_robust_locks(void);
/* Gives null if no thread has this id. */
Thread *threads_find(u32 id);
void threads_visit(void (*visit)(Thread *));
/* Lets the other threads run. If the turn is given up, the call's exit event is begun anew. */
void threads_yield(void);
void threads_after_fork(u64 clear_on_exit);
/* Interrupts the calls of all other threads. */
void threads_tick_others(void);
/* Gives the kernel back the work that it does at this thread's exit. */
void threads_detach(void);

/* robust_locks.c */
void robust_locks_release(const Thread *thread);

/* Writes to the program's memory as the kernel would have, and logs that. */
static inline void store_word(u64 address, u32 word) {
  if (poke(address, &word, sizeof word)) log_memory(address, sizeof word, NULL);
}

/* turn.c */
extern int turn_fd;
void turn_start(int inherited_fd);
/* From now on this process, and all that it forks, take turns with the others in its tree that have done this. */
void turn_join_process_tree(void);
bool turn_is_with_other_processes(void);
/* Whether any other thread or process may ever want the turn. */
bool turn_is_shared(void);
/* Quick, but may still be true after the last waiter has had its turn. */
bool turn_is_wanted(void);
/* Whether a waiter has not used up a quantum: it is new, its call has returned, or it holds a signal. */
bool turn_is_wanted_urgently(void);
/* Whether such a waiter has lately slept for long. */
bool turn_is_wanted_interactively(void);
bool turn_is_wanted_patiently(void);
u64 turn_held_since(void);
/* Whether it is wanted, and this thread has held it for long enough. */
bool turn_quantum_expired(void);
void turn_acquire(void);
void turn_release(void);
/* Comes before turn_acquire, after a call that has blocked for so many nanoseconds. */
void turn_note_sleep(u64 length);
/* Takes the turn from its holder, a thread of this process that has offered it. */
void turn_take_over(void);
/* Lets a thread that waits go first, and of those an urgent one. */
void turn_pass(void);
/* A vfork child borrows the turn from its parent, which waits. */
void turn_after_fork(bool is_vfork);
/* The process is about to end, and has written to shared memory since its last event. */
void turn_note_unlogged_writes(void);
void turn_register_thread(void);
/* If another process had the turn last, adds a chunk that names its last event to the event being built. */
void turn_log_predecessor(void);
void turn_note_event(u32 kind, u64 offset);
/* Tells the processes that share memory with this one that it is no longer recorded. */
void turn_abandon(void);

/* blocking.c. Gives up the turn and makes the call. The caller must get the turn back. */
i64 call_without_turn(const Call *call);

/* futexes.c */
bool futex_is_wait(const Call *call);
/* Gives up the turn meanwhile, and has it again on return. */
i64 futex_wait(const Call *call);
bool futex_may_wake_starved(const Call *call);
/* Returns once the woken thread has had the turn. */
i64 futex_wake_and_hand_over(const Call *call);
void futexes_after_fork(void);

/* Lock the agent's shared state. Threads that take turns hold the lock anyway, and then these do nothing. */
static inline void parallel_lock(void) {
  if (is_parallel && !this_thread()->has_turn) turn_acquire();
}

static inline void parallel_unlock(void) {
  if (is_parallel && this_thread()->has_turn) turn_release();
}

/*
 * ticks.c. A tick is a signal from one of the agent's timers. It uses a trap signal, as those are never blocked. A real
 * SIGFPE that coincides with a tick may be lost, which does no harm, as the instruction then faults again.
 */
#define TICK_SIGNAL SIGFPE
bool is_tick(const siginfo_t *info);
void tick_send(u32 thread);
/* This thread ticks, in real time, for as long as it holds a signal. */
void ticks_begin_holding(void);
void ticks_end_holding(void);
/* From now on this thread ticks as it uses the processor, so that it can be made to yield. */
void ticks_while_working(void);
/* This thread ticks after so many nanoseconds of real time, and then now and again. Cancel that before any call. */
void ticks_after(u64 delay);
void ticks_cancel(void);
void ticks_stop(void);
void on_tick(Context *context);
