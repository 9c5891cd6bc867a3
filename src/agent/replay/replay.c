/*
 * The main loop of replay, which runs inside the process that replays one node.
 *
 * The program's own code really runs, but none of its syscalls reaches the kernel. All else that it could learn from
 * outside is in the node's log, as a sequence of events. So replay is: let the program run until it traps, check that
 * the trap is the one that the next event describes, give the program the logged outcome, and let it run on. If the
 * two differ, the replay has diverged, and stops for good.
 *
 * There is no loop to be seen, because the agent is a signal handler (common/traps.h). Each round is one call of
 * handle_trap, with the program's registers in a Context, and the program goes on when that returns. The traps are:
 *
 *   a syscall                      compared with an `entry` event; a later `exit` event has its result and its writes
 *   an int3 on rdtsc or its kind   gets its result from an `instruction` event
 *   a fault in the program         compared with a `signal` event, which holds the handler's frame
 *   a condition (conditions.h)     the thread may be in the state at which a `yield` event says that it was preempted
 *   a breakpoint, a single step,   not in the log: the debugger has asked for them, and the program must not notice
 *   a write to a watched page,
 *   an interrupt
 *
 * A replay can drift and still trap as the log says. So at syscalls and faults the registers, and now and then memory,
 * are compared with fingerprints too (fingerprints.c).
 *
 * Slices. When they were recorded, the program's threads took turns: only one ran at a time. Here they all run on one
 * kernel thread, and a switch is a swap of registers (threads.c). A slice is a thread's run from where it goes on,
 * mostly a syscall's return, to its next syscall, or to a `yield` event, where it gave up its turn without one. The
 * debugger (src/replay, in another process) interleaves the nodes by telling each how many slices it may run. Between
 * slices a thread that has made a syscall waits inside it, with the results not yet in memory, so a node never shows a
 * message before the slice that receives it.
 *
 * Stops. debugger_stop tells the debugger why the node has stopped, serves its requests, and returns when it is told to
 * run again, with the new limits in `run_request`. So any call of it below may last for as long as the user likes, and
 * the debugger may change breakpoints, watchpoints and memory meanwhile, or fork the process as a checkpoint.
 *
 * Arrivals. After any trap that finishes an instruction, the thread arrives at the next one, and `arrive` does all that
 * is due before that runs: logged signals and yields, and then the stop for a probe (a breakpoint or a watchpoint), a
 * step or an interrupt.
 *
 * The file goes from the parts to the whole: events, slices, arrivals, traps, and start-up.
 */
#include "replay/replay.h"

#include <linux/prctl.h>

#include "common/sites.h"
#include "replay/conditions.h"

LogRequest replay_options;

/* Events: each of these checks the program against the next event, or applies it. */

/* The debugger can still inspect the node, but every request to run gets the same answer. */
static NORETURN void stop_forever(Context *context, StopReport report) {
  report.event_offset = reader_offset();
  for (;;) debugger_stop(context, report);
}

/* `actual` is the syscall, signal or instruction that came in place of the logged one. `call` may be null. */
static NORETURN void diverge(Context *context, u32 mismatch, u64 actual, const Call *call) {
  StopReport report = {.reasons = STOP_DIVERGED, .mismatch = mismatch, .actual = actual};
  report.differing_page = preemptions_differing_page();
  if (call) memcpy(report.arguments, call->arguments, sizeof report.arguments);
  stop_forever(context, report);
}

/* The program is at the logged call or fault, but `difference` says that its state is not the logged one. */
static NORETURN void diverge_in_state(Context *context, StopReport difference) {
  difference.reasons = STOP_DIVERGED;
  difference.is_other_make = is_other_make;
  stop_forever(context, difference);
}

/* The fingerprint that comes before the event of this call or fault, or null. The log may end between the two. */
static const EventHeader *take_fingerprint(Context *context) {
  const EventHeader *fingerprint = fingerprints_take();
  if (fingerprint && !reader_peek()) stop_forever(context, (StopReport){.reasons = STOP_END});
  return fingerprint;
}

/* Applies the next event by one of the functions of events.c, and moves past it. */
static void apply_event(Context *context, bool (*apply)(const EventHeader *, Context *)) {
  if (!apply(reader_peek(), context)) diverge(context, MISMATCH_MEMORY, 0, NULL);
  reader_advance();
}

/* The next event, if it is a signal for the current thread that is delivered in this way. */
static const SignalEvent *next_signal(u32 delivery) {
  const SignalEvent *signal = reader_next_if(EVENT_SIGNAL);
  return signal && signal->delivery == delivery ? signal : NULL;
}

/* The log has only the arguments that the syscall uses. They follow the entry, up to the end of the event. */
static bool has_logged_arguments(const Call *call, const EntryEvent *entry) {
  u64 logged_size = reader_peek()->size - sizeof(EventHeader) - sizeof *entry;
  return memcmp(entry + 1, call->arguments, min(logged_size, sizeof call->arguments)) == 0;
}

/* A log that was cut at a call which the table has gained since has all six arguments, and no hash. */
static bool has_logged_input(const Call *call, const EntryEvent *entry) {
  bool has_all_arguments = reader_peek()->size == sizeof(EventHeader) + sizeof *entry + sizeof call->arguments;
  return !call->entry || (has_all_arguments && !entry->input_hash) || entry->input_hash == call_input_hash(call);
}

/*
 * Whether the exit that follows this entry will show other output, which tells the user more than a fingerprint does.
 */
static bool sends_other_bytes(const Call *call) {
  const EventHeader *next = reader_peek_second();
  if (!next || next->kind != EVENT_EXIT || next->thread != current_thread || !call->entry) return false;
  const ExitEvent *exit = event_body(next);
  return call->entry->payload != PAYLOAD_MESSAGES && call->entry->flow == FLOW_SEND &&
         exit->sent_hash != call_sent_hash(call, exit->result);
}

/* The first half of a syscall. Its number, address, arguments and input must be those in the log. */
static void replay_call_entry(Context *context, const Call *call) {
  const EventHeader *fingerprint = take_fingerprint(context);
  const EntryEvent *entry = reader_next_if(EVENT_ENTRY);
  bool is_same_call = entry && entry->number == call->number && entry->pc == context->registers.rip;
  if (!is_same_call || !has_logged_arguments(call, entry)) diverge(context, MISMATCH_CALL, call->number, call);
  if (!has_logged_input(call, entry)) diverge(context, MISMATCH_INPUT, call->number, call);
  StopReport difference;
  if (!fingerprints_match(fingerprint, context, &difference) && !sends_other_bytes(call))
    diverge_in_state(context, difference);
  reader_advance();
  event_enter_call(context);
}

/*
 * The second half. The program gets the logged writes and result, and the bytes that it has sent must have the logged
 * hash. Returns false if the syscall has ended the thread.
 */
static bool replay_call_exit(Context *context) {
  Call call = context_call(context);
  const ExitEvent *exit = reader_next_if(EVENT_EXIT);
  if (!exit || !call.entry) diverge(context, MISMATCH_CALL, call.number, &call);
  if (!changes_apply(reader_peek(), sizeof *exit, context)) diverge(context, MISMATCH_MEMORY, 0, NULL);
  if (exit->sent_hash != call_sent_hash(&call, exit->result)) diverge(context, MISMATCH_SENT, call.number, &call);
  StopReport difference;
  if (!fingerprints_match_hash(exit->register_hash, context, &difference)) diverge_in_state(context, difference);
  overrun_note_exit(&call, exit);
  if (run_request.wants_output && output_is_written_by(&call)) output_send(&call, exit->result);
  reader_advance();
  context_finish_call(context, &call, exit->result);
  return call.number != SYS_exit || exit->result == RESULT_RESTART;
}

/*
 * A thread starts, or goes on after a yield. Returns false if all that it does is to enter a syscall.
 *
 * Only in a log that `friday reconstruct` has written does the event have chunks. They may write to memory, to show the
 * thread what its own store buffer held, and to set when it is next preempted. A `trapped` chunk says that the thread
 * yielded in a syscall or a fault that had already trapped. That will not trap again, so it is replayed here.
 */
static bool replay_resume(Context *context) {
  const EventHeader *event = reader_peek();
  const ChunkHeader *first_chunk = event_body(event);
  bool had_trapped = event->size > sizeof *event && first_chunk->kind == CHUNK_TRAPPED;
  if (!changes_apply(event, 0, context)) diverge(context, MISMATCH_MEMORY, 0, NULL);
  reader_advance();
  if (!had_trapped || !reader_peek()) return true;
  if (next_signal(DELIVERY_FAULT)) {
    apply_event(context, event_deliver_signal);
    return true;
  }
  Call call = context_call(context);
  replay_call_entry(context, &call);
  return false;
}

/* An instruction such as rdtsc. A `pause` has no event. It is only counted, as a yield may name the nth. */
static void replay_instruction(Context *context, SiteEntry site) {
  const InstructionEvent *event = reader_next_if(EVENT_INSTRUCTION);
  if (site.instruction == INSTRUCTION_PAUSE) reader_pauses++;
  else if (event && event->pc == site.address) reader_advance();
  else diverge(context, MISMATCH_INSTRUCTION, site.instruction, NULL);
  context_finish_instruction(context, &site, event);
}

/* A fault of the program's own, such as a null pointer. It must have happened here in the recording too. */
static void replay_fault(Context *context, int signal) {
  stack_reopen();
  const EventHeader *fingerprint = take_fingerprint(context);
  const SignalEvent *event = next_signal(DELIVERY_FAULT);
  if (!event || event->signal != (u32)signal || event->pc != context->registers.rip)
    diverge(context, MISMATCH_FAULT, (u64)signal, NULL);
  StopReport difference;
  if (!fingerprints_match(fingerprint, context, &difference)) diverge_in_state(context, difference);
  apply_event(context, event_deliver_signal);
}

/* Slices */

/*
 * Whether the debugger has said that no probe is to stop this slice, as when it knows that none would fire. A watched
 * page then stays writable after its first fault, until the first slice in which probes count.
 */
static bool ignores_probes(void) { return slices_started <= run_request.ignore_probes_until; }

/* Stops if watched bytes have changed. `writer` is the address of the instruction or syscall that changed them. */
static void report_watch_hit(Context *context, u64 writer) {
  StopReport report = {.reasons = STOP_WATCH, .writer = writer};
  if (!ignores_probes() && watch_reprotect(&report)) debugger_stop(context, report);
}

/* Returns once the debugger allows one more slice, and never at the end of the log. */
static void wait_for_slice(Context *context) {
  lookahead_note_slice();
  conditions_end_slice();
  if (interrupt_pending && run_request.names_interrupts) {
    interrupt_end();
    run_request.slice_limit = slices_started;
  }
  if (!reader_peek()) stop_forever(context, (StopReport){.reasons = STOP_END});
  while (slices_started >= run_request.slice_limit) debugger_stop(context, (StopReport){.reasons = STOP_BOUNDARY});
  if (slices_started == run_request.ignore_probes_until) watch_reprotect(&(StopReport){0});
  slices_started++;
}

/* While a thread waits in a syscall, its pc is just behind the instruction. */
static u64 syscall_address(const Context *context) { return context->registers.rip - SYSCALL_LENGTH; }

/*
 * The current thread's slice has ended. This starts the next one, in whichever thread the log says, and passes over
 * those that run no code. Returns the address to which the writes that began it are attributed: that of the syscall
 * which has returned. After an exec that is 0, and after a yield it is only near where the thread goes on.
 */
static u64 start_next_slice(Context *context) {
  for (;;) {
    wait_for_slice(context);
    const EventHeader *event = reader_peek();
    if (event->kind == EVENT_START) { /* An exec has succeeded. */
      apply_event(context, event_load_program);
      debugger_stop(context, (StopReport){.reasons = STOP_EXEC});
      return 0;
    }
    if (event->kind == EVENT_FORK) { /* The first event of a child's log. */
      apply_event(context, event_become_child);
      return syscall_address(context);
    }
    if (!threads_switch(context, event->thread)) diverge(context, MISMATCH_MEMORY, 0, NULL);
    if (event->kind == EVENT_RESUME) {
      if (replay_resume(context)) return syscall_address(context);
      continue;
    }
    u64 address = syscall_address(context);
    if (replay_call_exit(context)) return address;
    report_watch_hit(context, address);
    threads_end_current(context);
  }
}

/* Arrivals. `last_pc` is the address of the instruction that has just run, which a watchpoint reports as the writer. */

static bool is_single_stepping(void) {
  return run_request.stepped_thread == current_thread || run_request.stepped_thread == ANY_THREAD;
}

/* Whether an int3 with these uses (common/sites.h) is there to notice arrivals, and not just to replace an rdtsc. */
static bool traps_on_arrival(u8 uses) { return uses & ~SITE_INSTRUCTION; }

/*
 * Replays the events that no trap announces: signals that were delivered right after the last event, and a yield at
 * this point. After a yield the next slice may begin with more of them. Returns the new `last_pc`.
 */
static u64 replay_signals_and_yields(Context *context, u64 last_pc) {
  for (;;) {
    while (next_signal(DELIVERY_AFTER_EVENT)) apply_event(context, event_deliver_signal);
    /* In generated code, a logged instruction has no site. It comes right after a yield there. */
    const InstructionEvent *instruction = reader_next_if(EVENT_INSTRUCTION);
    if (instruction && instruction->pc == context->registers.rip && generated_site_at(instruction->pc).instruction) {
      replay_instruction(context, generated_site_at(instruction->pc));
      continue;
    }
    YieldSearch yield = yields_search(context);
    if (yield == YIELD_LATER) return last_pc;
    if (yield == YIELD_MISSED) diverge(context, MISMATCH_YIELD, 0, NULL);
    report_watch_hit(context, last_pc);
    reader_advance();
    last_pc = start_next_slice(context);
  }
}

/* Makes one stop for all the reasons that there are, if there are any. */
static void report_arrival(Context *context, u64 last_pc) {
  StopReport report = {.writer = last_pc};
  if (!ignores_probes()) {
    if (watch_reprotect(&report)) report.reasons |= STOP_WATCH;
    if (reader_peek() && site_uses(context->registers.rip) & SITE_BREAKPOINT) report.reasons |= STOP_BREAKPOINT;
  }
  if (is_single_stepping()) report.reasons |= STOP_STEP;
  if (named_states_match(context)) report.reasons |= STOP_STATE;
  if (interrupt_pending && !report.reasons && run_request.names_interrupts) {
    if (!interrupt_has_named_state(context)) return;
    report.reasons |= STOP_STATE;
  }
  if (interrupt_pending) {
    report.reasons |= STOP_INTERRUPT;
    interrupt_end();
  }
  if (report.reasons) debugger_stop(context, report);
}

/*
 * The program is about to run the instruction at its pc. This is the only place that reports a breakpoint, and it then
 * steps over it, so each arrival is reported exactly once. A step is emulated if possible (emulate.c), which leads
 * straight to the next arrival. Otherwise the processor makes it (stepper.c), and traps afterwards.
 */
static void arrive(Context *context, u64 last_pc) {
  for (;;) {
    last_pc = replay_signals_and_yields(context, last_pc);
    report_arrival(context, last_pc);
    /* What the program did after its last event is not known, so it does not run any further. */
    if (!reader_peek()) stop_forever(context, (StopReport){.reasons = STOP_END});
    yields_set_site();
    stack_close_below_limit();

    last_pc = context->registers.rip;
    bool steps = is_single_stepping() || interrupt_is_stepping();
    if (!steps) conditions_arm();
    if (!steps && !traps_on_arrival(site_uses(last_pc))) {
      conditions_pass(context);
      return;
    }
    if (!emulate_instruction(context)) break;
  }
  step_begin(context);
}

/* Traps */

/* The page has been made writable. The instruction has yet to run, and the arrival after it looks for changes. */
static void handle_watched_write(Context *context) {
  if (ignores_probes() || step_in_progress()) return;
  u64 pc = context->registers.rip;
  u64 emulated_length = emulate_instruction(context);
  lookahead_note_fault(pc, emulated_length);
  if (emulated_length) arrive(context, pc);
  else step_begin(context);
}

/* The debugger's interrupt is noted, and reported at once if the program is between instructions, or else later. */
static void handle_sent_signal(int signal, Context *context) {
  if (signal == INTERRUPT_SIGNAL) interrupt_pending = true;
  if (signal == REPLAY_TICK_SIGNAL) tick_count++;
  if (in_agent(context) || step_in_progress()) return;
  if (signal == REPLAY_TICK_SIGNAL) preemptions_note_tick();
  bool has_overrun = signal == REPLAY_TICK_SIGNAL && overrun_on_tick();
  if (!interrupt_pending && !has_overrun && !preemptions_are_overdue()) return;
  conditions_allow_reads();
  conditions_back_out(context);
  if (has_overrun) diverge(context, MISMATCH_OVERRUN, 0, NULL);
  arrive(context, 0);
}

/* An int3, a syscall or a fault. Any of them may come in the middle of a single step, which then ends. */
static void handle_trapping_instruction(int signal, const siginfo_t *info, Context *context) {
  Registers *r = &context->registers;
  const Site *found = is_int3(signal, info) ? site_at(r->rip - 1) : NULL;
  Site site = found ? *found : (Site){0}; /* A copy, as step_end may move it. */
  /* The int3 on an rdtsc stays during a step, so a breakpoint there traps again after it has been reported. */
  bool is_reported = found && step_is_at(site.entry.address);
  u64 last_pc = r->rip;
  step_end(context);

  if (traps_on_arrival(site.uses) && !is_reported) {
    r->rip = site.entry.address;
  } else if (site.uses & SITE_INSTRUCTION) {
    replay_instruction(context, site.entry);
  } else if (yields_at_trap(context)) { /* replay_resume will come back to this syscall or fault. */
    reader_advance();
    last_pc = start_next_slice(context);
  } else if (is_syscall_trap(signal, info)) {
    Call call = context_trapped_call(context, info);
    replay_call_entry(context, &call);
    last_pc = start_next_slice(context);
  } else {
    replay_fault(context, signal);
  }
  arrive(context, last_pc);
}

/* One round of the main loop. */
static void handle_trap(int signal, siginfo_t *info, Context *context) {
  if (is_fault(signal, info)) conditions_allow_reads();
  overrun_traps += is_fault(signal, info) && !call_in_progress();
  if (call_in_progress()) { /* Not a syscall: the debugger is calling one of the program's functions. */
    traps_fpu(context);     /* Saves the vector registers now, as call_on_trap may not return. */
    call_on_trap(signal, info, context);
  } else if (!is_fault(signal, info)) {
    handle_sent_signal(signal, context);
  } else if (stack_grow_for_fault(signal, info, context)) {
    return; /* The instruction runs again. */
  } else if (conditions_back_out(context) && is_int3(signal, info)) { /* A fault in a stub is the program's own. */
    arrive(context, 0);
  } else if (conditions_claim_fault(signal, info, context)) {
    step_begin(context); /* The next arrival arms them again. */
  } else if (is_write_fault(signal, context) && watch_handle_fault((u64)info->si_addr)) {
    handle_watched_write(context);
  } else if (step_completed(signal, info, context)) {
    u64 stepped_pc = step_end(context);
    arrive(context, stepped_pc);
  } else {
    handle_trapping_instruction(signal, info, context);
  }
}

static TrapHandler trap_handler = handle_trap;

void replay_divert_traps(TrapHandler handler) { trap_handler = handler; }

static void on_trap(int signal, siginfo_t *info, Context *context) {
  trap_handler(signal, info, context);
  /* Loading the registers directly is quicker than returning through the kernel. FRIDAY_REWRITE=0 turns it off too. */
  if (replay_options.rewrites && is_fault(signal, info)) traps_return(context);
}

/* Start-up */

void replay_child(Context *context) {
  u64 last_pc = start_next_slice(context);
  arrive(context, last_pc);
  resume(context);
}

/* Builds the program's memory from the log's first event, and waits until the first slice may run. */
static void enter_program(Context *context) {
  events_start(context);
  apply_event(context, event_load_program);
  while (run_request.slice_limit == 0) debugger_stop(context, (StopReport){.reasons = STOP_BOUNDARY});
  slices_started = 1;
  arrive(context, 0);
}

static void install_trap_handlers(void) {
  static u8 trap_stack[TRAP_STACK_SIZE] __attribute__((aligned(64)));
  traps_defer_fpu = true;
  set_real_mask(~TRAP_SIGNALS);
  replace_alternate_stack(&(stack_t){.ss_sp = trap_stack, .ss_size = sizeof trap_stack});
  traps_install(on_trap, BLOCKED_SIGNALS);
  traps_catch(INTERRUPT_SIGNAL, SA_NODEFER);
  traps_catch(REPLAY_TICK_SIGNAL, SA_NODEFER);
  traps_catch_syscalls();
}

static void remove_jumps_in(u64 start, u64 end) {
  trampolines_remove_in(start, end);
  conditions_disarm_in(start, end);
}

void replay_start(const LogRequest *request, RequestHandler serve_extra) {
  sys(SYS_prctl, PR_SET_NAME, "friday-node");
  sys(SYS_close_range, CONTROL_FD + 1, ~0U, 0); /* Inherited descriptors, such as the terminal of another node's GDB. */
  const char *log_path = (const char *)(request + 1), *files_folder = next_string(log_path);
  reader_open(request);
  changes_start(files_folder);
  shared_files_start(next_string(files_folder));
  replay_options = *request; /* Before the next message overwrites the request. */
  debugger_connect(serve_extra);
  watch_start();
  code_remove_replay_jumps_in = remove_jumps_in;
  code_hide_replay_jumps = conditions_hide;
  install_trap_handlers();
  seccomp_install();
  traps_enter(enter_program);
}
