/*
 * Replay. The program really runs, but no call of its own reaches the kernel. Each trap is compared with
 * the next event in the log, and then gets the logged result. Anything else is a divergence.
 *
 * A slice begins where a call returns (or where a signal ends an idle loop) and runs to the next call's entry.
 * The console says how many slices may run. Between slices the node waits inside the call, whose results are
 * not yet in its memory, so a node never shows a message before the slice that receives it.
 */
#include "replay/replay.h"

#include <linux/prctl.h>

#include "common/sites.h"

#define PAGE_FAULT_WRITE 0x2

static bool interrupted;
static u64 spin_site;

static NORETURN void stop_for_good(Context *context, StopReport report) {
  report.event_offset = reader_offset();
  for (;;) debugger_stop(context, report);
}

static NORETURN void diverge(Context *context, u32 mismatch, u64 actual, const Call *call) {
  StopReport report = {.reasons = STOP_DIVERGED, .mismatch = mismatch, .actual = actual};
  if (call) memcpy(report.arguments, call->arguments, sizeof report.arguments);
  stop_for_good(context, report);
}

static const void *next_if(u32 kind) {
  const EventHeader *event = reader_peek();
  return event && event->kind == kind ? event_body(event) : NULL;
}

static const SignalEvent *next_signal(u32 delivery) {
  const SignalEvent *signal = next_if(EVENT_SIGNAL);
  return signal && signal->delivery == delivery ? signal : NULL;
}

static void stop_if_log_ends(Context *context) {
  if (!reader_peek()) stop_for_good(context, (StopReport){.reasons = STOP_END});
}

static void begin_slice(Context *context) {
  while (slices_started >= orders.slice_limit) debugger_stop(context, (StopReport){.reasons = STOP_BOUNDARY});
  slices_started++;
}

static void deliver(Context *context, const SignalEvent *signal) {
  if (!changes_apply(reader_peek(), sizeof *signal)) diverge(context, MISMATCH_MEMORY, 0, NULL);
  reader_advance();
  if (signal->handler) context_enter_handler(context, signal);
}

static bool reached_spin(const Context *context) {
  const SignalEvent *signal = next_signal(DELIVERY_SPIN);
  u32 hash;
  return signal && signal->pc == context->registers.rip && signal->register_hash == context_register_hash(context) &&
         context_memory_hash(context, &hash) && hash == signal->memory_hash;
}

static void await_spin(void) {
  const SignalEvent *signal = next_signal(DELIVERY_SPIN);
  u64 wanted = signal ? signal->pc : 0;
  if (wanted == spin_site) return;
  if (spin_site) site_remove(spin_site, SITE_SPIN);
  if (wanted) site_add(wanted, SITE_SPIN);
  spin_site = wanted;
}

/*
 * Every trap that finishes an instruction ends here, with the program about to run the next one. This is the
 * only place that reports a breakpoint, and it then steps over it, so each arrival is reported exactly once.
 */
static void arrive(Context *context, u64 last_pc) {
  for (;;) {
    for (const SignalEvent *signal; (signal = next_signal(DELIVERY_AFTER_EVENT));) deliver(context, signal);
    StopReport report = {.writer = last_pc};
    if (watch_close(&report)) report.reasons |= STOP_WATCH;
    if (reader_peek() && site_uses(context->registers.rip) & SITE_BREAKPOINT) report.reasons |= STOP_BREAKPOINT;
    if (orders.step) report.reasons |= STOP_STEP;
    if (interrupted) report.reasons |= STOP_INTERRUPT;
    interrupted = false;
    if (report.reasons) debugger_stop(context, report);
    stop_if_log_ends(context);
    if (!reached_spin(context)) break;
    begin_slice(context);
    deliver(context, next_signal(DELIVERY_SPIN));
  }
  await_spin();
  if (orders.step || site_uses(context->registers.rip) & ~SITE_INSTRUCTION) step_begin(context);
}

static void check_entry(Context *context, const Call *call) {
  const EntryEvent *entry = next_if(EVENT_ENTRY);
  if (!entry || entry->number != call->number || entry->pc != context->registers.rip ||
      memcmp(entry + 1, call->arguments, min(reader_peek()->size - sizeof(EventHeader) - sizeof *entry, sizeof call->arguments)))
    diverge(context, MISMATCH_CALL, call->number, call);
  if (call->entry && entry->input_hash != call_input_hash(call)) diverge(context, MISMATCH_INPUT, call->number, call);
  reader_advance();
}

static void replay_call(Context *context, const siginfo_t *info) {
  Call call = context_call(context, info);
  context->registers.r11 &= ~TRAP_FLAG;
  check_entry(context, &call);
  stop_if_log_ends(context);
  begin_slice(context);
  const ExitEvent *exit = next_if(EVENT_EXIT);
  if (!exit || !call.entry) diverge(context, MISMATCH_CALL, call.number, &call);
  if (!changes_apply(reader_peek(), sizeof *exit)) diverge(context, MISMATCH_MEMORY, call.number, &call);
  if (exit->sent_hash != call_sent_hash(&call, exit->result)) diverge(context, MISMATCH_SENT, call.number, &call);
  reader_advance();
  context_finish_call(context, &call, exit->result);
}

static void replay_instruction(Context *context, SiteEntry site) {
  const InstructionEvent *event = next_if(EVENT_INSTRUCTION);
  if (!event || event->pc != site.address) diverge(context, MISMATCH_INSTRUCTION, site.instruction, NULL);
  reader_advance();
  context_finish_instruction(context, &site, event);
}

static void replay_fault(Context *context, int signal) {
  const SignalEvent *event = next_signal(DELIVERY_FAULT);
  if (!event || event->signal != (u32)signal || event->pc != context->registers.rip)
    diverge(context, MISMATCH_FAULT, (u64)signal, NULL);
  deliver(context, event);
}

static void on_trap(int signal, siginfo_t *info, Context *context) {
  Registers *r = &context->registers;
  if (!is_fault(signal, info)) {
    interrupted |= signal == INTERRUPT_SIGNAL;
    if (interrupted && !in_agent(context) && !step_in_progress()) arrive(context, 0);
    return;
  }
  if (signal == SIGSEGV && (r->error & PAGE_FAULT_WRITE) && watch_claims_fault((u64)info->si_addr)) {
    step_begin(context);
    return;
  }
  if (step_completed(signal, info, context)) {
    arrive(context, step_end(context));
    return;
  }
  const Site *found = is_int3(signal, info) ? site_at(r->rip - 1) : NULL;
  Site site = found ? *found : (Site){0};
  bool reported = found && step_is_at(site.entry.address);
  u64 pc = is_syscall_trap(signal, info) ? r->rip - SYSCALL_LENGTH : r->rip;
  step_end(context);
  if (site.uses & ~SITE_INSTRUCTION && !reported) r->rip = site.entry.address;
  else if (site.uses & SITE_INSTRUCTION) replay_instruction(context, site.entry);
  else if (is_syscall_trap(signal, info)) replay_call(context, info);
  else replay_fault(context, signal);
  arrive(context, pc);
}

static void enter_program(Context *context) {
  const StartEvent *start = next_if(EVENT_START);
  if (!start || !changes_apply(reader_peek(), sizeof *start)) fatal("rebuild the program's memory", 0);
  reader_advance();
  context->registers.rip = start->pc;
  context->registers.rsp = start->sp;
  context->mask = 0;
  begin_slice(context);
  arrive(context, 0);
}

void replay_start(const char *request) {
  const char *events = request + sizeof(u64);
  sys(SYS_prctl, PR_SET_NAME, "friday-node");
  debugger_connect();
  reader_open(events, *(const u64 *)request);
  changes_start(next_text(events));
  /* The recorded addresses may lie anywhere, so the kernel's own stack and vDSO have to go. */
  must(sys(SYS_munmap, AGENT_END, USER_SPACE_END - AGENT_END), "clear the address space");
  must(sys(SYS_munmap, 0, AGENT_BASE), "clear the address space");
  watch_start();
  set_real_mask(~TRAP_SIGNALS);
  traps_install(on_trap, ~TRAP_SIGNALS);
  traps_catch(INTERRUPT_SIGNAL, SA_NODEFER);
  traps_enter(enter_program);
}
