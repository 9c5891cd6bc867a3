/* Starts and ends threads. See threads.h. */
#include <linux/futex.h>
#include <sched.h>

#include "record/signals.h"
#include "record/tracer.h"

#define THREAD_FLAGS (CLONE_VM | CLONE_SIGHAND | CLONE_THREAD | CLONE_FILES)
#define TID_FLAGS (CLONE_PARENT_SETTID | CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID)
#define OPTIONAL_FLAGS (CLONE_FS | CLONE_SYSVSEM | CLONE_SETTLS | CLONE_DETACHED | TID_FLAGS | CSIGNAL)
#define ARCH_GET_FS 0x1003

u32 thread_count;
static u64 slots_mapped;

static Thread *slot(u64 index) { return (Thread *)(THREAD_AREA + index * THREAD_SLOT_SIZE); }

static Thread *free_slot(void) {
  for (u64 i = 0; i < slots_mapped; i++)
    if (!slot(i)->id) return slot(i);
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;
  if (slots_mapped == MAX_THREADS ||
      failed(sys(SYS_mmap, slot(slots_mapped), sizeof(Thread), PROT_READ | PROT_WRITE, flags, -1)))
    return NULL;
  return slot(slots_mapped++);
}

static void reset(Thread *thread, u64 mask) {
  thread->alive = true;
  thread->clear_on_exit = thread->robust_list = 0;
  thread->hold_timer = thread->work_timer = thread->quantum_timer = 0;
  thread->is_quantum_timer_set = false;
  thread->spinning_events = 0;
  thread->is_stopped = false;
  thread->stopped_context = NULL;
  thread->signals = (ThreadSignals){.mask = mask, .stack.ss_flags = SS_DISABLE};
}

static stack_t trap_stack(Thread *thread) { return (stack_t){.ss_sp = thread->trap_stack, .ss_size = TRAP_STACK_SIZE}; }

static void adopt_kernel_thread(void) {
  Thread *thread = this_thread();
  stack_t stack = trap_stack(thread);
  thread->id = (u32)sys(SYS_set_tid_address, &thread->id);
  replace_alternate_stack(&stack);
  traps_catch_syscalls();
  if (is_parallel) parallel_adopt_thread();
}

void threads_start(void) {
  Thread *first = free_slot();
  if (!first) fatal("allocate memory", -ENOMEM);
  reset(first, 0);
  thread_count = 1;
  adopt_kernel_thread();
}

void threads_after_fork(u64 clear_on_exit) {
  Thread *thread = this_thread();
  for (u64 i = 0; i < slots_mapped; i++) {
    slot(i)->id = 0;
    slot(i)->alive = false;
    log_forget(&slot(i)->log);
  }
  stack_t stack = thread->signals.stack;
  reset(thread, thread->signals.mask);
  thread->signals.stack = stack;
  thread->clear_on_exit = clear_on_exit;
  tracer_after_fork();
  thread_count = 1;
  adopt_kernel_thread();
}

static NORETURN void run_thread(void) {
  adopt_kernel_thread();
  turn_register_thread();
  ticks_while_working();
  turn_acquire();
  log_begin(EVENT_RESUME, NULL, 0);
  log_commit();
  record_resume(&this_thread()->first_context);
}

i64 threads_create(const Call *call, const Context *context) {
  u64 flags = call->arguments[0], sp = call->arguments[1], thread_pointer = call->arguments[4];
  if ((flags & ~OPTIONAL_FLAGS) != THREAD_FLAGS || !sp || context_fpu_size(context) > MAX_FPU_SIZE)
    return RESULT_UNCAPTURED;
  Thread *thread = free_slot();
  if (!thread) return -EAGAIN;
  reset(thread, thread_signals()->mask);
  thread->has_turn = false;
  thread->filter = this_thread()->filter;
  thread->clear_on_exit = flags & CLONE_CHILD_CLEARTID ? call->arguments[3] : 0;
  if (!(flags & CLONE_SETTLS)) sys(SYS_arch_prctl, ARCH_GET_FS, &thread_pointer);

  Context *first = &thread->first_context;
  *first = *context;
  first->stack = trap_stack(thread);
  first->registers.fpu = memcpy(thread->first_fpu, context->registers.fpu, context_fpu_size(context));
  first->registers.rsp = sp;
  first->registers.rax = 0;
  thread->context = first;
  thread->thread_pointer = thread_pointer;

  /* This thread stores the ids, as the kernel would do that for the new one while it does not hold the turn. */
  i64 id = clone_thread(flags & ~TID_FLAGS, thread->trap_stack + TRAP_STACK_SIZE, run_thread, thread_pointer);
  thread->alive = !failed(id);
  if (failed(id)) return id;
  thread->id = (u32)id;
  thread_count++;
  ticks_while_working();
  log_chunk(CHUNK_THREAD, &(ThreadChunk){(u32)id, sp, thread_pointer}, sizeof(ThreadChunk), NULL, 0);
  if (flags & CLONE_PARENT_SETTID) store_word(call->arguments[2], (u32)id);
  if (flags & CLONE_CHILD_SETTID) store_word(call->arguments[3], (u32)id);
  return id;
}

void threads_release_robust_locks(void) {
  u64 size_before = log_pending_size();
  for (u64 i = 0; i < slots_mapped; i++)
    if (slot(i)->alive) robust_locks_release(slot(i));
  if (log_pending_size() != size_before) turn_note_unlogged_writes();
}

void threads_share_filter(void) {
  for (u64 i = 0; i < slots_mapped; i++) slot(i)->filter = this_thread()->filter;
}

static void finish_last_call(i64 result) {
  Thread *thread = this_thread();
  robust_locks_release(thread);
  if (thread->clear_on_exit) {
    store_word(thread->clear_on_exit, 0);
    sys(SYS_futex, thread->clear_on_exit, FUTEX_WAKE, 1);
  }
  log_revise(&(ExitEvent){.result = result}, sizeof(ExitEvent));
  log_commit();
}

static NORETURN void end_thread(u64 code) {
  set_real_mask(ALL_SIGNALS);
  ticks_stop();
  this_thread()->alive = false;
  thread_count--;
  turn_release();
  for (;;) sys(SYS_exit, code);
}

void threads_exit(const Call *call) {
  finish_last_call(0);
  end_thread(call->arguments[0]);
}

/* In the log the call does what a thread's exit does, is restarted, and then never returns. */
void threads_kill(const Call *call, const Context *context) {
  finish_last_call(RESULT_RESTART);
  record_call_entry(call, context);
  end_thread(0);
}

void threads_yield(void) {
  if (turn_is_wanted()) {
    turn_pass();
    log_begin_exit();
  } else {
    sys(SYS_sched_yield);
  }
}

i64 threads_call(const Call *call) {
  Thread *thread = this_thread();
  if (call->number == SYS_set_tid_address) {
    thread->clear_on_exit = call->arguments[0];
    return thread->id;
  }
  if (call->number == SYS_set_robust_list) thread->robust_list = call->arguments[0];
  else threads_yield();
  return 0;
}

Thread *threads_find(u32 id) {
  for (u64 i = 0; i < slots_mapped; i++)
    if (slot(i)->alive && slot(i)->id == id) return slot(i);
  return NULL;
}

void threads_visit(void (*visit)(Thread *)) {
  for (u64 i = 0; i < slots_mapped; i++)
    if (slot(i)->alive) visit(slot(i));
}

void threads_tick_others(void) {
  for (u64 i = 0; i < slots_mapped; i++)
    if (slot(i)->alive && slot(i) != this_thread()) tick_send(slot(i)->id);
}

void threads_detach(void) {
  sys(SYS_set_tid_address, this_thread()->clear_on_exit);
  sys(SYS_set_robust_list, this_thread()->robust_list, sizeof(struct robust_list_head));
  this_thread()->alive = false;
}
