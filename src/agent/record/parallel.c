/*
 * Threads that run in true parallel. A process changes to this when it makes its first thread, and its descendants
 * inherit it. Each thread logs its own calls (log.c), and nothing says in which order they touched memory:
 * `friday reconstruct` has to find one.
 *
 * The turn is then only a lock on the agent's shared state. Most calls do not need it. It is taken where it is needed,
 * and kept until the thread goes back to the program or blocks.
 */
#include <asm/prctl.h>
#include <linux/futex.h>
#include <time.h>

#include "common/sites.h"
#include "common/syscall_patches.h"
#include "record/threads.h"
#include "record/unrecorded.h"

/*
 * The most that is hashed before it is sent. A larger buffer may be sent in many small parts, and would be hashed for
 * each.
 */
#define MAX_HASHED_BEFORE (1UL << 20)
/* Long enough for a running thread to get the signal that holds it. */
#define HOLDING_NANOSECONDS 1000000

bool parallel_is_wanted, is_parallel;
static volatile u32 holder;

/* A syscall patch finds its thread's stack through the GS register, which Linux programs leave alone. */
void parallel_adopt_thread(void) {
  Thread *thread = this_thread();
  if (is_unrecorded) return;
  thread->stack_top = (u64)thread->trap_stack + TRAP_STACK_SIZE;
  must(sys(SYS_arch_prctl, ARCH_SET_GS, (u64)&thread->stack_top - (u64)&bypass_stack_top), "set the GS register");
}

/*
 * A page of code is not executable while the agent changes it, which is what makes that safe beside other threads.
 * One that faults there waits for the lock, and tries again.
 */
static bool filter_fault(int signal, Context *context) {
  if (signal == SIGSYS || this_thread()->has_turn || in_agent_itself(context)) return false;
  turn_acquire();
  bool was_being_changed = signal == SIGSEGV && context->registers.error & PAGE_FAULT_FETCH &&
                           this_thread()->code_writes_seen != code_writes;
  this_thread()->code_writes_seen = code_writes;
  bool is_handled = was_being_changed || syscall_patches_back_out(context);
  if (is_handled) turn_release();
  return is_handled;
}

/*
 * Hashes what a call will send before it is made. Once the bytes have arrived, their receiver may cause another thread
 * to change or free them before the call has returned.
 */
Outgoing parallel_hash_outgoing(const Call *call) {
  u8 payload = call->entry->payload;
  if (!is_parallel || call->entry->flow != FLOW_SEND || payload == PAYLOAD_NONE || payload == PAYLOAD_MESSAGES)
    return (Outgoing){0};
  Transfer transfer = call_transfer(call, MAX_HASHED_BEFORE, 0);
  if (transfer.capacity > MAX_HASHED_BEFORE) return (Outgoing){0};
  u32 hash = transfer_hash(&transfer, 0);
  return (Outgoing){transfer.capacity, hash, transfer_hash_with_address(&transfer, hash)};
}

void parallel_hold_others(void) {
  if (!is_parallel || thread_count == 1) return;
  holder = this_thread()->id;
  threads_tick_others();
  sys(SYS_nanosleep, &(struct timespec){.tv_nsec = HOLDING_NANOSECONDS});
}

void parallel_release_others(void) {
  if (!is_parallel || thread_count == 1) return;
  holder = 0;
  sys(SYS_futex, &holder, FUTEX_WAKE_PRIVATE, INT32_MAX);
}

void parallel_wait_if_held(void) {
  for (u32 id = holder; id && id != this_thread()->id; id = holder) sys(SYS_futex, &holder, FUTEX_WAIT_PRIVATE, id);
}

void parallel_begin(void) {
  is_parallel = false;
  if (!log_is_split()) log_split();
  is_parallel = true;
  parallel_adopt_thread();
  traps_fault_filter = filter_fault;
}
