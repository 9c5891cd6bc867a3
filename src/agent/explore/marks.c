/*
 * Marks: the addresses at which a thread's arrivals are counted (MarkUse in abi/protocol.ts). Their sites stay from one
 * run to the next, as most marks do.
 */
#include "common/sites.h"
#include "explore/explore.h"

static u64 count, observations_left;

static Mark *all(void) { return arena_address(ARENA_MARKS); }
static bool only_observes(const Mark *mark) { return mark->use == MARK_USE_CALL || mark->use == MARK_USE_COUNT; }

static bool is_among(u64 pc, const Mark *marks, u64 length) {
  for (const Mark *mark = marks; mark < marks + length; mark++)
    if (mark->pc == pc) return true;
  return false;
}

void marks_set(const Mark *marks, u64 length, u64 max_observations) {
  for (const Mark *old = all(); old < all() + count; old++)
    if (!is_among(old->pc, marks, length)) site_remove(old->pc, SITE_YIELD_POINT);
  for (const Mark *mark = marks; mark < marks + length; mark++) site_add(mark->pc, SITE_YIELD_POINT);
  memcpy(arena_grow(ARENA_MARKS, length * sizeof *marks), marks, length * sizeof *marks);
  count = length;
  observations_left = max_observations;
}

void marks_forget(void) { count = 0; }

static bool is_exhausted(const Mark *mark) {
  return only_observes(mark) ? !observations_left : mark->arrivals >= mark->limit;
}

/* A site in a busy loop would cost a trap for each round. */
static void remove_if_exhausted(u64 pc) {
  for (const Mark *mark = all(); mark < all() + count; mark++)
    if (mark->pc == pc && !is_exhausted(mark)) return;
  site_remove(pc, SITE_YIELD_POINT);
}

static void observe(const Mark *mark, const Registers *r) {
  u64 caller = 0;
  if (!observations_left) return;
  if (mark->use == MARK_USE_CALL) {
    peek(&caller, r->rsp, sizeof caller);
    trace_add((TraceEntry){.address = r->rdi, .caller = caller, .touch = ACCESS_KIND_CALL, .arrival = mark->arrivals},
              r);
  }
  observations_left--;
  if (observations_left == 0) trace_give_up();
}

static bool has_idled(Mark *mark, const Context *context) {
  u32 state = explore_state_hash(context);
  bool is_back = mark->arrivals > 1 && state == mark->state;
  mark->state = state;
  return is_back;
}

static bool halts(Mark *mark, const Context *context) {
  if (mark->use == MARK_USE_STOP) return mark->arrivals == mark->limit;
  bool is_met = mark->use == MARK_USE_IDLE ? has_idled(mark, context) : context->registers.rdi == mark->argument;
  return is_met && mark->arrivals <= mark->limit;
}

i64 marks_arrive(const Context *context) {
  i64 halting = -1;
  for (Mark *mark = all(); mark < all() + count; mark++) {
    if (mark->pc != context->registers.rip) continue;
    mark->arrivals++;
    if (only_observes(mark)) observe(mark, &context->registers);
    else if (halts(mark, context) && halting < 0) halting = mark - all();
  }
  if (halting < 0) remove_if_exhausted(context->registers.rip);
  return halting;
}

u32 marks_arrivals_at(u64 pc) {
  for (const Mark *mark = all(); mark < all() + count; mark++)
    if (mark->pc == pc) return mark->arrivals;
  return 0;
}

u64 marks_copy(void *to) {
  memcpy(to, all(), count * sizeof(Mark));
  return count * sizeof(Mark);
}
