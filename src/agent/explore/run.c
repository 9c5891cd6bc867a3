/*
 * Runs one thread until it halts. A thread may be waiting for another in a loop of its own, which no call reveals. So a
 * timer now and then puts a breakpoint where the thread is, to see whether it comes back there unchanged.
 */
#include <sys/time.h>

#include "common/link.h"
#include "common/sites.h"
#include "explore/explore.h"

#define LOOP_CHECK_ROUNDS 4
#define HASHED_STACK 256

static bool is_exploring;
static ExploreRequest request;
static u32 ticks, steps_taken;
static struct {
  u64 pc;
  u32 rounds, state;
} loop_check;

u32 explore_state_hash(const Context *context) {
  u8 stack[RED_ZONE + HASHED_STACK] = {0};
  trace_peek(stack, context->registers.rsp - RED_ZONE, sizeof stack);
  return crc32(context_register_hash(context), stack, sizeof stack);
}

static void end_loop_check(void) {
  if (loop_check.pc) site_remove(loop_check.pc, SITE_BREAKPOINT);
  loop_check.pc = 0;
}

static u32 pointer_arguments(const Syscall *entry) {
  u32 bits = entry->payload == PAYLOAD_NONE ? 0 : 1 << BUFFER_ARGUMENT;
  if (entry->payload == PAYLOAD_ADDRESSED) bits |= 1 << ADDRESS_ARGUMENT;
  for (const Effect *effect = entry->effects; effect < entry->effects + MAX_EFFECTS && effect->access; effect++)
    bits |= 1U << effect->pointer | (effect->extent == SOCKLEN ? 1U << effect->count : 0);
  return bits;
}

static void describe_call(const Call *call, ExploreReport *report) {
  u32 word;
  report->detail = call->number;
  report->word = call->number == SYS_futex && peek(&word, call->arguments[0], sizeof word) ? (i64)word : -EFAULT;
  report->argument_count = call->entry ? call->entry->argument_count : MAX_ARGUMENTS;
  memcpy(report->arguments, call->arguments, sizeof report->arguments);
  if (!call->entry) return;
  report->input_hash = call_input_hash(call);
  report->pointers = pointer_arguments(call->entry);
}

static NORETURN void halt(Context *context, u32 why, u32 detail, const Call *call) {
  const TraceEntry *entries;
  u64 trace_size = trace_end(&entries);
  end_loop_check();
  request.thread = 0;
  ExploreReport *report = arena_grow(ARENA_ARGUMENTS, sizeof *report + request.mark_count * sizeof(Mark));
  *report = (ExploreReport){
      .halt = why,
      .detail = detail,
      .pc = context->registers.rip,
      .state = explore_state_hash(context),
      .overflowed = trace_overflowed,
  };
  if (call) describe_call(call, report);
  else peek(&report->word, context->registers.rsp, sizeof report->word);
  u64 marks_size = marks_copy(report + 1);
  link_send_with(MESSAGE_DONE, report, sizeof *report + marks_size, entries, trace_size);
  for (;;) debugger_serve(context, &(StopReport){.reasons = STOP_END});
}

static void check_for_loop(Context *context) {
  if (context->registers.rip != loop_check.pc) return;
  u32 state = explore_state_hash(context);
  if (loop_check.rounds && state == loop_check.state) halt(context, HALT_IDLE, 0, NULL);
  loop_check.state = state;
  loop_check.rounds++;
  if (loop_check.rounds == LOOP_CHECK_ROUNDS) end_loop_check();
}

static void count_arrival(Context *context) {
  trace_reprotect_pages();
  i64 mark = marks_arrive(context);
  if (request.steps && ++steps_taken == request.steps) halt(context, HALT_STEP, 0, NULL);
  if (mark >= 0) halt(context, HALT_MARK, (u32)mark, NULL);
  check_for_loop(context);
}

/* The thread is about to run an instruction whose arrival has been dealt with. */
static void step_past_sites(Context *context) {
  while (request.steps || site_uses(context->registers.rip) & ~SITE_INSTRUCTION) {
    trace_step(context);
    if (!emulate_instruction(context)) {
      step_begin(context);
      return;
    }
    count_arrival(context);
  }
}

static void arrive(Context *context) {
  count_arrival(context);
  step_past_sites(context);
}

static void on_tick(Context *context) {
  if (!request.thread || !request.max_ticks || in_agent(context) || step_in_progress()) return;
  ticks++;
  if (ticks > request.max_ticks) halt(context, HALT_TIMEOUT, 0, NULL);
  if (request.may_idle || ticks & (ticks - 1)) return; /* At powers of two. */
  end_loop_check();
  loop_check = (typeof(loop_check)){.pc = context->registers.rip};
  site_add(loop_check.pc, SITE_BREAKPOINT);
}

/* An int3, a syscall or a fault. Each halts the thread, except for an int3 that only counts an arrival. */
static void on_trapping_instruction(int signal, const siginfo_t *info, Context *context) {
  Registers *r = &context->registers;
  const Site *found = is_int3(signal, info) ? site_at(r->rip - 1) : NULL;
  Site site = found ? *found : (Site){0};
  bool is_counted = found && step_is_at(site.entry.address);
  step_end(context);
  if (found) r->rip = site.entry.address;
  if (site.uses & ~SITE_INSTRUCTION && !is_counted) {
    arrive(context);
    return;
  }
  if (found) halt(context, HALT_INSTRUCTION, site.entry.instruction, NULL);
  if (!is_syscall_trap(signal, info)) halt(context, HALT_FAULT, (u32)signal, NULL);
  Call call = context_trapped_call(context, info);
  event_enter_call(context);
  halt(context, HALT_CALL, 0, &call);
}

static void on_trap(int signal, siginfo_t *info, Context *context) {
  if (!is_fault(signal, info)) {
    if (signal == REPLAY_TICK_SIGNAL) on_tick(context);
    return;
  }
  TracedFault traced = signal == SIGSEGV ? trace_fault((u64)info->si_addr, context) : FAULT_IS_REAL;
  if (traced == PAGE_UNPROTECTED_FOR_ONE_STEP && !step_in_progress()) {
    if (emulate_instruction(context)) arrive(context);
    else step_begin(context);
  }
  if (traced != FAULT_IS_REAL) return;
  if (step_completed(signal, info, context)) {
    step_end(context);
    arrive(context);
  } else {
    on_trapping_instruction(signal, info, context);
  }
}

static NORETURN void run(const ExploreRequest *wanted, Context *context) {
  const Mark *marks = (const Mark *)(wanted + 1);
  struct timeval period = {.tv_usec = EXPLORE_TICK_MICROSECONDS};
  if (!is_exploring) {
    yields_set_site(); /* The log has no next yield, so this removes the site of the last. */
    set_real_mask(BLOCKED_SIGNALS); /* A program that has not run yet still has the mask of the agent's start. */
    replay_divert_traps(on_trap);
    is_exploring = true;
  }
  if (!threads_switch(context, wanted->thread)) fatal("find a thread", -ESRCH);
  ticks = steps_taken = 0;
  marks_set(marks, wanted->mark_count, wanted->room);
  trace_begin(wanted, (const TracedPage *)(marks + wanted->mark_count));
  must(sys(SYS_setitimer, ITIMER_VIRTUAL, (&(struct itimerval){period, period})), "set a timer");
  request = *wanted;
  step_past_sites(context);
  traps_return(context);
}

bool explore_serve(const MessageHeader *message, Context *context) {
  const void *body = message + 1;
  if (message->kind == MESSAGE_EXPLORE) run(body, context);
  else if (message->kind == MESSAGE_APPLY) explore_apply((ApplyRequest *)body, context);
  else if (message->kind == MESSAGE_REGIONS) explore_list_regions();
  else return false;
  return true;
}
