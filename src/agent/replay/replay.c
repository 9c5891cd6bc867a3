/*
 * Replay. The program really runs, but no call of its own reaches the kernel. Each trap is compared with
 * the next event in the log, and then gets the logged result. Anything else is a divergence.
 *
 * A slice begins where a thread goes on, which is mostly where a call returns, and runs until it stops again. The
 * debugger says how many slices may run. Between slices each thread waits inside its call, whose results are not yet
 * in memory, so a node never shows a message before the slice that receives it.
 */
#include "replay/replay.h"

#include <linux/prctl.h>

#include "common/sites.h"
#include "explore/explore.h"

/* A scout must not keep the debugger from a hit that comes before all this. A detour costs 1. */
#define SCOUT_BUDGET 200000
#define COST_OF_FAULT 100

LogRequest fast_paths;
static volatile bool interrupted;
static u64 scout_costs;

static NORETURN void stop_for_good(Context *context, StopReport report) {
  report.event_offset = reader_offset();
  for (;;) debugger_stop(context, report);
}

static NORETURN void diverge(Context *context, u32 mismatch, u64 actual, const Call *call) {
  StopReport report = {.reasons = STOP_DIVERGED, .mismatch = mismatch, .actual = actual};
  if (call) memcpy(report.arguments, call->arguments, sizeof report.arguments);
  stop_for_good(context, report);
}

static const SignalEvent *next_signal(u32 delivery) {
  const SignalEvent *signal = reader_next_if(EVENT_SIGNAL);
  return signal && signal->delivery == delivery ? signal : NULL;
}

static void take_event(Context *context, bool (*apply)(const EventHeader *, Context *)) {
  if (!apply(reader_peek(), context)) diverge(context, MISMATCH_MEMORY, 0, NULL);
  reader_advance();
}

/* In such a slice a watched page that has been opened stays open. */
static bool is_blind(void) { return slices_started <= run_request.ignore_probes_until; }

static void report_changes(Context *context, u64 writer) {
  StopReport report = {.reasons = STOP_WATCH, .writer = writer};
  if (!is_blind() && watch_reprotect(&report)) debugger_stop(context, report);
}

static void check_entry(Context *context, bool is_native) {
  Call call = context_call(context, is_native);
  const EntryEvent *entry = reader_next_if(EVENT_ENTRY);
  if (!entry || entry->number != call.number || entry->pc != context->registers.rip ||
      memcmp(entry + 1, call.arguments, min(reader_peek()->size - sizeof(EventHeader) - sizeof *entry, sizeof call.arguments)))
    diverge(context, MISMATCH_CALL, call.number, &call);
  if (call.entry && entry->input_hash != call_input_hash(&call)) diverge(context, MISMATCH_INPUT, call.number, &call);
  reader_advance();
  event_enter_call(context);
}

/* Returns whether the thread goes on. Under a solved schedule, a resume also sets the hooks and shows the thread its own delayed stores. */
static bool resume_thread(Context *context) {
  const EventHeader *event = reader_peek();
  bool is_trapped = event->size > sizeof *event && ((const ChunkHeader *)(event + 1))->kind == CHUNK_TRAPPED;
  if (!changes_apply(event, 0, context)) diverge(context, MISMATCH_MEMORY, 0, NULL);
  reader_advance();
  if (!is_trapped || !reader_peek()) return true;
  bool faults = next_signal(DELIVERY_FAULT);
  if (faults) take_event(context, event_deliver_signal);
  else check_entry(context, true);
  return faults;
}

/* Returns whether the thread goes on. */
static bool finish_call(Context *context) {
  Call call = context_call(context, true);
  const ExitEvent *exit = reader_next_if(EVENT_EXIT);
  if (!exit || !call.entry) diverge(context, MISMATCH_CALL, call.number, &call);
  if (!changes_apply(reader_peek(), sizeof *exit, context)) diverge(context, MISMATCH_MEMORY, 0, NULL);
  if (exit->sent_hash != call_sent_hash(&call, exit->result)) diverge(context, MISMATCH_SENT, call.number, &call);
  if (run_request.wants_output && output_is_written_by(&call)) output_send(&call, exit->result);
  reader_advance();
  context_finish_call(context, &call, exit->result);
  return call.number != SYS_exit || exit->result == RESULT_RESTART;
}

static void await_slice(Context *context) {
  scout_costs -= min(scout_costs, COST_OF_FAULT);
  if (!reader_peek()) stop_for_good(context, (StopReport){.reasons = STOP_END});
  while (slices_started >= run_request.slice_limit) debugger_stop(context, (StopReport){.reasons = STOP_BOUNDARY});
  if (slices_started++ == run_request.ignore_probes_until) watch_reprotect(&(StopReport){0});
}

/* The current thread has stopped. This begins the next slice, in whichever thread. Returns the pc of what began it. */
static u64 next_slice(Context *context) {
  for (;;) {
    await_slice(context);
    const EventHeader *event = reader_peek();
    if (event->kind == EVENT_START) {
      take_event(context, event_load_program);
      debugger_stop(context, (StopReport){.reasons = STOP_EXEC});
      return 0;
    }
    if (event->kind == EVENT_FORK) take_event(context, event_become_child);
    else if (!threads_switch(context, event->thread)) diverge(context, MISMATCH_MEMORY, 0, NULL);
    else if (event->kind == EVENT_RESUME && !resume_thread(context)) continue;
    u64 pc = context->registers.rip - SYSCALL_LENGTH;
    if (event->kind == EVENT_FORK || event->kind == EVENT_RESUME || finish_call(context)) return pc;
    report_changes(context, pc);
    threads_end_current(context);
  }
}

static bool is_stepped(void) { return run_request.stepped_thread == current_thread || run_request.stepped_thread == ANY_THREAD; }

static void report_arrival(Context *context, u64 last_pc) {
  for (;;) {
    while (next_signal(DELIVERY_AFTER_EVENT)) take_event(context, event_deliver_signal);
    YieldSearch yield = yields_search(context);
    if (yield == YIELD_LATER) break;
    if (yield == YIELD_MISSED) diverge(context, MISMATCH_YIELD, 0, NULL);
    report_changes(context, last_pc);
    reader_advance();
    last_pc = next_slice(context);
  }
  StopReport report = {.writer = last_pc};
  if (!is_blind() && watch_reprotect(&report)) report.reasons |= STOP_WATCH;
  if (!is_blind() && reader_peek() && site_uses(context->registers.rip) & SITE_BREAKPOINT) report.reasons |= STOP_BREAKPOINT;
  if (is_stepped()) report.reasons |= STOP_STEP;
  if (interrupted) report.reasons |= STOP_INTERRUPT;
  interrupted = false;
  if (report.reasons) debugger_stop(context, report);
  if (!reader_peek()) await_slice(context);
  yields_set_site();
}

/*
 * Every trap that finishes an instruction ends here, with the program about to run the next one. This is the
 * only place that reports a breakpoint, and it then steps over it, so each arrival is reported exactly once.
 */
static void arrive(Context *context, u64 last_pc) {
  do {
    report_arrival(context, last_pc);
    last_pc = context->registers.rip;
    if (!is_stepped() && !(site_uses(last_pc) & ~SITE_INSTRUCTION)) return;
  } while (emulate_instruction(context));
  step_begin(context);
}

bool lookahead_spend(u64 cost) {
  if ((scout_costs += cost) < SCOUT_BUDGET) return true;
  scout_costs = 0;
  interrupted = true;
  return false;
}

/* The page has been opened, and the instruction has yet to run. */
static void write_to_watched_page(Context *context) {
  u64 pc = context->registers.rip;
  if (is_blind() || step_in_progress()) return;
  u64 length = emulate_instruction(context);
  if (run_request.is_lookahead && lookahead_spend(COST_OF_FAULT) && length && fast_paths.trampolines) trampolines_note_fault(pc, length);
  if (length) arrive(context, pc);
  else step_begin(context);
}

static void replay_instruction(Context *context, SiteEntry site) {
  const InstructionEvent *event = reader_next_if(EVENT_INSTRUCTION);
  if (site.instruction == INSTRUCTION_PAUSE) reader_pauses++;
  else if (event && event->pc == site.address) reader_advance();
  else diverge(context, MISMATCH_INSTRUCTION, site.instruction, NULL);
  context_finish_instruction(context, &site, event);
}

static void replay_fault(Context *context, int signal) {
  const SignalEvent *event = next_signal(DELIVERY_FAULT);
  if (!event || event->signal != (u32)signal || event->pc != context->registers.rip)
    diverge(context, MISMATCH_FAULT, (u64)signal, NULL);
  take_event(context, event_deliver_signal);
}

static void handle_trap(int signal, siginfo_t *info, Context *context) {
  Registers *r = &context->registers;
  if (call_in_progress()) {
    traps_fpu(context); /* It may never come back. */
    call_on_trap(signal, info, context);
    return;
  }
  if (!is_fault(signal, info)) {
    interrupted |= signal == INTERRUPT_SIGNAL;
    if (interrupted && !in_agent(context) && !step_in_progress()) arrive(context, 0);
    return;
  }
  if (is_write_fault(signal, context) && watch_handle_fault((u64)info->si_addr)) {
    write_to_watched_page(context);
    return;
  }
  if (step_completed(signal, info, context)) {
    arrive(context, step_end(context));
    return;
  }
  const Site *found = is_int3(signal, info) ? site_at(r->rip - 1) : NULL;
  Site site = found ? *found : (Site){0};
  bool reported = found && step_is_at(site.entry.address);
  u64 pc = r->rip;
  step_end(context);
  if (site.uses & ~SITE_INSTRUCTION && !reported) {
    r->rip = site.entry.address;
  } else if (site.uses & SITE_INSTRUCTION) {
    replay_instruction(context, site.entry);
  } else if (yields_at_trap(context)) {
    reader_advance();
    pc = next_slice(context);
  } else if (is_syscall_trap(signal, info)) {
    check_entry(context, is_native_call(info));
    pc = next_slice(context);
  } else {
    replay_fault(context, signal);
  }
  arrive(context, pc);
}

static void on_trap(int signal, siginfo_t *info, Context *context) {
  if (is_exploring) explore_on_trap(signal, info, context);
  else handle_trap(signal, info, context);
  if (fast_paths.rewrites && is_fault(signal, info)) traps_return(context);
}

void replay_child(Context *context) {
  arrive(context, next_slice(context));
  resume(context);
}

static void enter_program(Context *context) {
  events_start(context);
  take_event(context, event_load_program);
  while (run_request.slice_limit == 0) debugger_stop(context, (StopReport){.reasons = STOP_BOUNDARY});
  slices_started = 1;
  arrive(context, 0);
}

void replay_start(const LogRequest *request) {
  static u8 trap_stack[TRAP_STACK_SIZE] __attribute__((aligned(64)));
  sys(SYS_prctl, PR_SET_NAME, "friday-node");
  sys(SYS_close_range, CONTROL_FD + 1, ~0U, 0); /* Such as the terminal of some other node's GDB. */
  reader_open(request);
  changes_start(next_string((const char *)(request + 1)));
  debugger_connect();
  shared_files_start();
  watch_start();
  fast_paths = *request;
  traps_defer_fpu = true;
  set_real_mask(~TRAP_SIGNALS);
  replace_alternate_stack(&(stack_t){.ss_sp = trap_stack, .ss_size = sizeof trap_stack});
  traps_install(on_trap, BLOCKED_SIGNALS);
  traps_catch(INTERRUPT_SIGNAL, SA_NODEFER);
  traps_catch(EXPLORE_TICK_SIGNAL, SA_NODEFER);
  traps_catch_syscalls();
  seccomp_install();
  traps_enter(enter_program);
}
