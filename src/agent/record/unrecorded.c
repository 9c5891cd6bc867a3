/*
 * How the program runs once its log is cut. The agent stays, as the kernel knows neither the program's heap nor its
 * executable, and goes on making its calls. But it logs nothing, so threads run in parallel, signals are delivered at
 * once, children have no log, and an exec is a real one, which ends the agent's part.
 */
#include "record/unrecorded.h"

#include <linux/audit.h>

#include "common/link.h"
#include "common/sites.h"
#include "record/filters.h"
#include "record/preemption.h"
#include "record/proc_files.h"
#include "record/signals.h"
#include "record/tracer.h"

#define INT_3_IN_TWO_BYTES "\xcd\x03"

bool is_unrecorded;

static i64 make_unrecorded_call(const Call *call, Context *context) {
  if (call->entry && tracer_claims(call)) return tracer_call(call, context);
  proc_files_before_call(call);
  if (call->number == SYS_ptrace && !detach_before_ptrace(call)) return RESULT_UNCAPTURED;
  if (!call->entry || call->number == SYS_ptrace)
    return signals_restart_or_eintr(interruptible_syscall(call->number, call->arguments));
  if (call_uses_shared_state(call)) parallel_lock();
  mapped_file_will_change(call); /* Whoever has mapped the file and is still recorded must be cut. */
  i64 result = dispatch_call(call, context);
  mapped_file_changed(call, result);
  return result;
}

static void pass_call_on(Context *context, const siginfo_t *info) {
  Call call = context_trapped_call(context, info);
  u32 verdict = filters_judge(context, info);
  if (!verdict_allows(verdict)) {
    filters_deny_unlogged(verdict, &call, context, info);
    return;
  }
  i64 result = info->si_arch == AUDIT_ARCH_X86_64 ? make_unrecorded_call(&call, context) : RESULT_UNCAPTURED;
  if (result == RESULT_UNCAPTURED) detach_is_wanted = true;
  context_finish_call(context, &call, result == RESULT_UNCAPTURED ? RESULT_RESTART : result);
}

/* A parallel thread may have run into an int3 of the agent's just before that was removed. */
static bool is_at_removed_site(int signal, const siginfo_t *info, const Context *context) {
  u8 code[2];
  if (!is_int3(signal, info) || !peek(code, context->registers.rip - sizeof code, sizeof code)) return false;
  return code[1] != OPCODE_INT3 && memcmp(code, INT_3_IN_TWO_BYTES, sizeof code) != 0;
}

static void on_trap(int signal, siginfo_t *info, Context *context) {
  if (!in_agent(context)) tracer_note_trap(context);
  if (!is_fault(signal, info)) {
    signals_arrived(info, context);
    if (in_agent(context)) return;
  } else if (is_syscall_trap(signal, info)) {
    pass_call_on(context, info);
  } else if (is_at_removed_site(signal, info, context)) {
    context->registers.rip--;
  } else {
    signals_deliver_fault(info, context);
  }
  record_detach(context);
}

/* The other threads wait for the turn or in a call, and find the change made when they go on. */
static void stop_recording(void) {
  hot_after = 0;
  sites_remove_all(SITE_INSTRUCTION);
  hot_calls_remove_in(0, USER_SPACE_END);
  generated_code_release();
  dirty_pages_stop();
  if (supervisor_connect() && link_send(MESSAGE_DETACHED, NULL, 0)) link_try_receive();
  supervisor_stop();
  log_close();
  turn_abandon();
  is_unrecorded = is_parallel = true;
  traps_install(on_trap, 0);
}

void record_detach(Context *context) {
  Thread *thread = this_thread();
  if (!is_unrecorded) {
    parallel_lock();
    if (!is_parallel) preemption_cancel(context);
    if (!is_unrecorded) stop_recording();
  }
  if (thread->work_timer) {
    ticks_stop();
    if (signals_held()) ticks_begin_holding();
  }
  tracer_wait_while_stopped(context);
  if (detach_is_wanted) detach_for_good(context);
  signals_deliver_held(context);
  parallel_unlock();
  context->mask = signals_real_mask();
  resume(context);
}
