/*
 * Threads that run in true parallel. A process changes to this when it makes its first thread, and its descendants
 * inherit it. Each thread logs its own calls (log.c), and nothing says in which order they touched memory:
 * `friday reconstruct` has to find one.
 *
 * The turn is then only a lock on the agent's shared state. Most calls do not need it. It is taken where it is needed,
 * and kept until the thread goes back to the program or blocks.
 */
#include <asm/prctl.h>

#include "common/shortcuts.h"
#include "common/sites.h"
#include "record/threads.h"

bool parallel_is_wanted, is_parallel;

/* Shortcuts find their stack through the GS register, which Linux programs leave alone. */
void parallel_adopt_thread(void) {
  Thread *thread = this_thread();
  thread->stack_top = (u64)thread->trap_stack + TRAP_STACK_SIZE;
  must(sys(SYS_arch_prctl, ARCH_SET_GS, (u64)&thread->stack_top - (u64)&bypass_stack_top), "set the GS register");
}

/*
 * A page of code is not executable while the agent changes it, which is what makes that safe beside other threads.
 * One that faults there waits for the lock, and tries again.
 */
static bool absorb_fault(int signal, Context *context) {
  if (signal == SIGSYS || this_thread()->has_turn || in_agent_proper(context)) return false;
  turn_acquire();
  bool was_being_changed = signal == SIGSEGV && context->registers.error & PAGE_FAULT_FETCH && this_thread()->code_writes_seen != code_writes;
  this_thread()->code_writes_seen = code_writes;
  bool absorbed = was_being_changed || shortcuts_back_out(context);
  if (absorbed) turn_release();
  return absorbed;
}

void parallel_begin(void) {
  is_parallel = false;
  if (!log_is_split()) log_split();
  is_parallel = true;
  parallel_adopt_thread();
  traps_absorb_fault = absorb_fault;
}
