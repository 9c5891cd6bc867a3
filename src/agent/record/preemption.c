/* Decides when a thread is preempted, and takes it to the instruction. See preemption.h. */
#include "record/preemption.h"

#include "common/jump_site.h"
#include "common/sites.h"
#include "common/stepper.h"
#include "record/signals.h"

#define NEVER (~0UL)
/* For how long the thread runs on after its pages have been copied. */
#define OBSERVATION (30 * MICROSECOND)
/* A thread that makes calls more often than this is left to give up its turn at the next one. */
#define MIN_SLICE (250 * MICROSECOND)
/* A thread counts as spinning until it has logged this many events without being caught at it again. */
#define SPINNING_EVENTS 512
/*
 * Preemptions have a budget of one part in so many of the time, which can be saved up for a while. Once it is spent,
 * a thread gets some time from its last event to come to a call, where it gives up its turn for nothing.
 */
#define BUDGET_RATIO 128
#define BUDGET_PERIOD (250 * MILLISECOND)
#define MAX_WAIT_FOR_BUDGET (15 * MILLISECOND)

/* A quantum is at least `shortest`, and `cost_ratio` times as long as a preemption takes. */
typedef struct {
  u64 shortest, cost_ratio;
} Quantum;

/* Against a thread that only wants to compute on. */
static const Quantum SHARING = {4 * MILLISECOND, 32};
/* Against a signal, or a thread whose call has returned. */
static const Quantum URGENT = {MILLISECOND, 4};
/* Against such a thread that has lately slept for long. The budget does not count here. */
static const Quantum INTERACTIVE = {MILLISECOND, 1};
/* Of a thread that tends to hand work to another, and then to wait for it in a loop. */
static const Quantum SPINNING = {50 * MICROSECOND, 1};

u64 preemption_fixed_quantum;
static enum { IDLE, OBSERVING, STEPPING } phase;
static u32 steps;
/* What the preemption in progress has cost so far, and since when it has been costing. */
static u64 cost, costing_since;
/* The lesser of the last two costs is used, as one may have been inflated by the kernel's scheduler. */
static u64 last_costs[2], last_end;
/* The time up to which the budget has been spent. */
static u64 spent_until;

static u64 length_of(Quantum quantum) {
  if (preemption_fixed_quantum) return preemption_fixed_quantum;
  return max(quantum.shortest, quantum.cost_ratio * min(last_costs[0], last_costs[1]));
}

static bool is_spinning(void) { return this_thread()->spinning_events > 0; }
static bool has_waiters(void) { return turn_is_wanted_urgently() || turn_is_wanted_patiently(); }
static bool is_urgent(void) { return signals_held() || turn_is_wanted_urgently(); }

static u64 due_time_for_waiters(void) {
  if (is_spinning()) return turn_held_since() + length_of(SPINNING);
  if (turn_is_wanted_interactively()) return turn_held_since() + length_of(INTERACTIVE);
  u64 due = turn_held_since() + length_of(turn_is_wanted_urgently() ? URGENT : SHARING);
  u64 debt = preemption_fixed_quantum ? 0 : spent_until - min(spent_until, last_end);
  return max(due, log_last_time + debt);
}

static u64 due_time(void) {
  u64 due = signals_held() ? last_end + length_of(URGENT) : NEVER;
  if (has_waiters()) due = min(due, due_time_for_waiters());
  return max(due, log_last_time + (is_spinning() || preemption_fixed_quantum ? length_of(SPINNING) : MIN_SLICE));
}

static void log_resume(void) {
  log_begin(EVENT_RESUME, NULL, 0);
  log_commit();
}

static void begin_yield(const Context *context, u32 point) {
  log_begin(EVENT_YIELD, &(YieldEvent){.point = point, .pc = context->registers.rip}, sizeof(YieldEvent));
}

void yield_after_event(const Context *context) {
  begin_yield(context, YIELD_POINT_AFTER_EVENT);
  log_commit();
  turn_pass();
  log_resume();
}

static Activity log_state(const Context *context) {
  begin_yield(context, YIELD_POINT_STATE);
  Activity activity = state_log(context);
  log_commit();
  state_clean_pages_if_due();
  return activity;
}

void preemption_mark_point(const Context *context) {
  changed_words_reset();
  log_state(context);
  log_resume();
}

static void account(void) {
  last_end = clock_now();
  last_costs[1] = last_costs[0];
  last_costs[0] = cost + last_end - costing_since;
  spent_until = max(spent_until, last_end - BUDGET_PERIOD) + BUDGET_RATIO * min(last_costs[0], last_costs[1]);
  spent_until = min(spent_until, last_end + MAX_WAIT_FOR_BUDGET);
}

static void yield_here(const Context *context) {
  Thread *thread = this_thread();
  phase = IDLE;
  Activity activity = log_state(context);

  /* A thread that writes nothing is probably waiting, if it has done something in this turn or another wants to. */
  bool was_urgent = turn_is_wanted_urgently(), is_busy = was_urgent || activity.has_written || thread->has_had_event;
  thread->spinning_events = is_busy && !activity.has_just_written ? SPINNING_EVENTS : 0;
  thread->has_had_event = false;
  account();
  turn_pass();
  log_resume();
  /* A thread whose call has returned tends to make several more, and may lose the turn at each. */
  if (was_urgent) ticks_after(length_of(URGENT));
}

/* A step would remove a syscall patch, and a call is about to come anyway. */
static bool is_at_syscall_patch(u64 pc) {
  u8 actual = 0, original = 0;
  peek(&actual, pc, 1);
  sites_read_original(&original, pc, 1);
  return actual != original;
}

/*
 * Execute-only code cannot be read where the processor has protection keys. A string instruction is stepped by an int3
 * behind it, which in a shared mapping would be written to the file.
 */
static bool can_step(u64 pc) {
  u8 code[JUMP_SITE_CODE];
  jump_site_read(code, pc);
  u64 length = repeated_string_length(code);
  const Region *behind = region_at(pc + length);
  return readable_prefix(pc, 1) && !(length && behind && behind->shared);
}

static bool step_or_yield(Context *context) {
  u64 pc = context->registers.rip;
  if (is_at_syscall_patch(pc)) {
    phase = IDLE;
    ticks_after(MIN_SLICE);
    return false;
  }
  if (!can_step(pc)) {
    phase = OBSERVING;
    cost += clock_now() - costing_since;
    ticks_after(OBSERVATION);
    return false;
  }
  if (jump_site_is_good_enough(pc, steps++)) {
    yield_here(context);
    return true;
  }
  step_begin(context);
  return false;
}

bool preemption_on_step(Context *context) {
  step_end(context);
  return step_or_yield(context);
}

bool preemption_on_tick(Context *context) {
  if (step_in_progress() || context->registers.flags & TRAP_FLAG) return false;
  u64 now = clock_now();
  if (phase == OBSERVING) {
    ticks_cancel();
    phase = STEPPING;
    steps = 0;
    costing_since = now;
    return step_or_yield(context);
  }
  u64 due = due_time();
  if (due > now) {
    if (due != NEVER && (is_urgent() || is_spinning() || preemption_fixed_quantum)) ticks_after(due - now);
    return false;
  }
  ticks_cancel();
  state_copy_pages(context, now - log_last_time);
  phase = OBSERVING;
  cost = clock_now() - now;
  ticks_after(OBSERVATION);
  return false;
}

void preemption_cancel(Context *context) {
  Thread *thread = this_thread();
  Registers *r = &context->registers;
  if (step_end(context) && r->rcx == r->rip) r->r11 &= ~TRAP_FLAG; /* After a syscall. */
  phase = IDLE;
  ticks_cancel();
  thread->has_had_event = true;
  if (is_spinning()) thread->spinning_events--;
}

void preemption_resume(void) {
  if (preemption_fixed_quantum ? turn_is_shared() : is_spinning() && has_waiters())
    ticks_after(length_of(SPINNING));
}
