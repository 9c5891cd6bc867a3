/*
 * Recording. The program runs natively, and traps to on_trap (common/traps.h) wherever it could learn something that
 * differs from run to run: at a syscall, at an instruction such as rdtsc, and at a signal (signals.h).
 *
 * Each syscall becomes two events: its entry, committed before the call is made, and its exit, with the result and
 * every change that it made to the program's memory, as the syscall table describes them. Replay therefore needs no
 * knowledge of what a call means. It only applies the logged changes. Other threads may have their turns between the
 * two events (threads.h). A thread that makes no call is preempted (preemption.h).
 *
 * When something cannot be logged, the log is cut there, with the reason, and the program runs on (unrecorded.c).
 */
#include <asm/prctl.h>
#include <sched.h>

#include "common/sites.h"
#include "common/stepper.h"
#include "record/filters.h"
#include "record/outside_writes.h"
#include "record/fingerprints.h"
#include "record/preemption.h"
#include "record/proc_files.h"
#include "record/signals.h"
#include "record/tracer.h"

/* The last thing before the program goes on. */
static void prepare_to_resume(const Context *context) {
  if (is_parallel) {
    parallel_unlock();
    return;
  }
  traps_note_stack(&context->stack);
  preemption_resume();
}

void record_call_entry(const Call *call, const Context *context) {
  EntryEvent entry = {call->number, call->entry ? call_input_hash(call) : 0, context->registers.rip};
  log_begin(EVENT_ENTRY, &entry, sizeof entry);
  log_append(call->arguments, (call->entry ? call->entry->argument_count : MAX_ARGUMENTS) * sizeof(u64));
  log_commit();
}

static void leave_uncaptured(const Call *call, Context *context) {
  log_cut(CUT_UNCAPTURED_CALL, call->number);
  context_finish_call(context, call, RESULT_RESTART);
}

/*
 * For a call that the program's seccomp filters do not allow. Replay cannot make exit or rt_sigreturn fail, and would
 * take one errno for a restart.
 */
static void record_denial(const Call *call, Context *context, const siginfo_t *info, u32 verdict) {
  u32 action = verdict_action(verdict);
  bool kills = action == SECCOMP_RET_KILL_PROCESS || action == SECCOMP_RET_KILL_THREAD;
  bool can_fail = call->entry && call->number != SYS_exit && call->number != SYS_rt_sigreturn &&
                  verdict != (SECCOMP_RET_ERRNO | -RESULT_RESTART);
  if (log_is_cut() || !(can_fail || (kills && (call->entry || thread_count == 1)))) {
    leave_uncaptured(call, context);
    return;
  }
  log_begin_exit();
  ExitEvent exit = {.result = filters_enforce(verdict, call, context, info)};
  exit.sent_hash = call->entry ? call_sent_hash(call, exit.result) : 0;
  log_revise(&exit, sizeof exit);
  log_commit();
  context_finish_call(context, call, exit.result);
  filters_finish_call(verdict, call, context, exit.result);
}

static i64 perform(const Call *call, Context *context) {
  if (tracer_claims(call)) return tracer_call(call, context);
  proc_files_before_call(call);
  i64 result = dispatch_call(call, context);
  if (call->number == SYS_arch_prctl && call->arguments[0] == ARCH_SET_FS && result == 0)
    this_thread()->thread_pointer = call->arguments[1];
  return result;
}

static void record_call(Context *context, const siginfo_t *info) {
  context->registers.r11 |= FIXED_FLAG;
  Call call = context_trapped_call(context, info);
  if (parallel_is_wanted && !is_parallel && call.number == SYS_clone && call.arguments[0] & CLONE_THREAD)
    parallel_begin();
  paths_notice_greeting(&call);
  outside_writes_at_entry();
  u32 register_hash = fingerprints_before_call(&call, context);
  record_call_entry(&call, context);
  /* A child is forked from the state at the call's entry, so nobody may run in between. */
  if (call.entry && call.entry->handling != HANDLED_BY_PROCESSES && turn_quantum_expired()) turn_pass();

  u32 verdict = filters_judge(context, info);
  if (!verdict_allows(verdict)) {
    record_denial(&call, context, info, verdict);
    return;
  }
  ExitEvent exit = {.register_hash = register_hash};
  if (call.entry && call_uses_shared_state(&call)) parallel_lock();
  if (call.entry) mapped_file_will_change(&call);
  Outgoing outgoing = call.entry ? parallel_hash_outgoing(&call) : (Outgoing){0};
  log_begin_exit();
  exit.result = call.entry && !log_is_cut() ? perform(&call, context) : RESULT_UNCAPTURED;
  if (exit.result == RESULT_UNCAPTURED) {
    leave_uncaptured(&call, context);
    return;
  }
  bool is_hashed = outgoing.length && outgoing.length == (u64)exit.result;
  if (!is_hashed && call.entry->flow == FLOW_SEND) parallel_lock(); /* That keeps the buffer mapped. */
  exit.sent_hash = is_hashed ? outgoing.sent_hash : call_sent_hash(&call, exit.result);
  call_visit_writes(&call, exit.result, log_result);
  mapped_file_changed(&call, exit.result);
  outside_writes_at_exit(&call, exit.result);
  channels_log(&call, exit.result, is_hashed ? &outgoing.payload_hash : NULL);
  /* An unwinder recognises the return from a signal handler by its code bytes, so that call is never patched. */
  if (call.number != SYS_rt_sigreturn && !came_through_patch(info))
    hot_calls_note_trap(context->registers.rip - SYSCALL_LENGTH);
  log_revise(&exit, sizeof exit);
  log_commit();
  context_finish_call(context, &call, exit.result);
  /*
   * The kernel's signal mask is right after any call, so the slow return through the kernel is needed only around
   * signals.
   */
  tracer_wait_while_stopped(context);
  if (!hot_after || call.number == SYS_rt_sigreturn || log_is_cut() || signals_held() || signals_pending_traps())
    return;
  prepare_to_resume(context);
  traps_return(context);
}

static void record_instruction(Context *context, SiteEntry site) {
  instruction_record(context, site);
  if (turn_quantum_expired()) yield_after_event(context);
}

static NORETURN void return_to_program(Context *context) {
  if (log_is_cut()) record_detach(context);
  context->mask = signals_real_mask();
  prepare_to_resume(context);
  resume(context);
}

void record_resume(Context *context) {
  tracer_wait_while_stopped(context);
  if (!log_is_cut()) signals_deliver_held(context);
  return_to_program(context);
}

static void on_trap(int signal, siginfo_t *info, Context *context) {
  if (is_fault(signal, info) || !in_agent(context)) tracer_note_trap(context);
  if (!is_fault(signal, info)) {
    signals_arrived(info, context);
    if (is_parallel && !in_agent(context)) tracer_wait_while_stopped(context);
    return;
  }
  bool is_generated_code = !is_parallel && generated_code_on_trap(signal, info, context);
  if (is_generated_code || step_completed(signal, info, context)) {
    /* Signals can be delivered only right after an event. */
    bool has_yielded = !is_generated_code && preemption_on_step(context);
    context->mask = signals_real_mask();
    if (!has_yielded) return;
  } else {
    if (!is_parallel) preemption_cancel(context);
    const Site *site = is_int3(signal, info) ? site_at(context->registers.rip - 1) : NULL;
    if (is_syscall_trap(signal, info)) record_call(context, info);
    else if (site) record_instruction(context, site->entry);
    else signals_deliver_fault(info, context);
  }
  record_resume(context);
}

static void enter_program(Context *context) {
  context->registers.rip = program_start.pc;
  context->registers.rsp = program_start.sp;
  return_to_program(context);
}

void record_start(const MessageHeader *message, u64 *stack) {
  /* Copied, as loading the program receives more messages. */
  u64 copy[align8(message->size) / sizeof(u64)];
  const RecordRequest *request = memcpy(copy, message + 1, message->size);
  const Inheritance *inherited = (const Inheritance *)(request + 1);
  supervisor_start(request);
  hot_after = request->hot_after;
  log_events_left = request->event_limit;
  keeps_all_features = request->keeps_all_features;
  parallel_is_wanted = request->parallel;
  paths_are_wanted = request->logs_paths;
  clock_uses_vdso = request->uses_vdso;
  dirty_pages_may_be_tracked = request->tracks_dirty_pages;
  preemption_fixed_quantum = request->quantum * MICROSECOND;
  if (inherited->displaced_fd) {
    sys(SYS_dup2, inherited->displaced_fd, CONTROL_FD);
    sys(SYS_close, inherited->displaced_fd);
  }
  threads_start();
  filters_inherit((int)inherited->filters_fd);
  turn_start((int)inherited->turn_fd);
  load_open_log(request, inherited, stack);
  if (log_is_split()) parallel_begin();
  traps_install(on_trap, 0);
  signals_start(inherited);
  load_program(request, inherited, stack);
  traps_enter(enter_program);
}
