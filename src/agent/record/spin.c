/*
 * Shows that a thread is in an idle loop, such as `while (!flag);`: one that comes back to the same registers and
 * memory. From then on every round is the same, so replay may stop the first time that it finds this state, and
 * nothing can tell the difference.
 *
 * A short loop is single-stepped. If that only finds a counting loop, as in "look a million times, and start over",
 * the ways out of it get sites. The one that is taken is then watched at full speed, to see if it comes round again.
 */
#include "common/sites.h"
#include "record/threads.h"

#define MAX_STEPS 512
#define MAX_WAYS 32
#define MAX_RETURNS 4

#define OPCODE_ESCAPE 0x0f
#define SHORT_BRANCH 0x70
#define NEAR_BRANCH 0x80
#define CONDITION_BITS 0x0f

/* Only the holder of the turn can be in the program, so none of this is per thread. */
static enum { IDLE, STEPPING, AWAITING_SITE, LEAVING_SITE } phase;
static u32 steps_left, returns_left;
static bool memory_known;
static YieldEvent anchor;
/* Where the conditional branches that were stepped may lead. */
static struct {
  u64 address;
  bool taken;
} ways[MAX_WAYS];
static u32 way_count;

static void remove_sites(void) {
  while (way_count) site_remove(ways[--way_count].address, SITE_SPIN);
}

void spin_cancel(Context *context) {
  Registers *r = &context->registers;
  if (phase == STEPPING || phase == LEAVING_SITE) {
    r->flags &= ~TRAP_FLAG;
    if (r->rcx == r->rip) r->r11 &= ~TRAP_FLAG; /* After a syscall. */
  }
  remove_sites();
  phase = IDLE;
}

static void note_way(u64 address, bool taken) {
  u32 i = 0;
  while (i < way_count && ways[i].address != address) i++;
  if (i < way_count) ways[i].taken |= taken;
  else if (!taken && i < MAX_WAYS) ways[way_count++] = (typeof(ways[0])){address, false};
}

/* Sets the trap flag for the next instruction, unless that would show it to the program. */
static bool step(Context *context) {
  u64 pc = context->registers.rip;
  u8 code[6] = {0};
  if (!sites_read_original(code, pc, sizeof code) || code[0] == OPCODE_PUSHF) return false;
  context->registers.flags |= TRAP_FLAG;
  bool is_short = (code[0] & ~CONDITION_BITS) == SHORT_BRANCH;
  bool is_near = code[0] == OPCODE_ESCAPE && (code[1] & ~CONDITION_BITS) == NEAR_BRANCH;
  if (phase != STEPPING || (!is_short && !is_near)) return true;
  u64 next = pc + (is_short ? 2 : sizeof code);
  note_way(next, false);
  note_way(next + (u64)(is_short ? (int8_t)code[1] : *(int32_t *)(code + 2)), false);
  return true;
}

static void set_anchor(const Context *context) {
  anchor = (YieldEvent){.point = YIELD_POINT_SPIN, .pc = context->registers.rip, .register_hash = context_register_hash(context)};
  memory_known = false;
}

void spin_begin(Context *context) {
  if (phase == STEPPING || phase == LEAVING_SITE) return;
  spin_cancel(context);
  set_anchor(context);
  steps_left = MAX_STEPS;
  returns_left = MAX_RETURNS;
  phase = STEPPING;
  if (!step(context)) spin_cancel(context);
}

typedef enum { UNDECIDED, SAME_STATE, OTHER_MEMORY, GIVE_UP } Verdict;

/* The registers are cheap to compare, so memory is hashed only once they have come back. */
static Verdict compare_with_anchor(const Context *context) {
  if (context->registers.rip != anchor.pc || context_register_hash(context) != anchor.register_hash) return UNDECIDED;
  u32 hash;
  if (!memory_hash(&hash)) return GIVE_UP;
  if (memory_known) return hash == anchor.memory_hash ? SAME_STATE : OTHER_MEMORY;
  anchor.memory_hash = hash;
  memory_known = true;
  return UNDECIDED;
}

/* Code that is made at run time may be read or moved by the program, so it gets no site. */
static void await_ways(Context *context) {
  context->registers.flags &= ~TRAP_FLAG;
  phase = AWAITING_SITE;
  for (u32 i = 0; i < way_count; i++) {
    const Region *region = region_at(ways[i].address);
    bool is_fixed_code = region && region->file && !region->shared && !(region->protection & PROT_WRITE);
    if (!ways[i].taken && is_fixed_code && !site_at(ways[i].address)) site_add(ways[i].address, SITE_SPIN);
  }
}

static Verdict on_step(Context *context) {
  if (phase == LEAVING_SITE) {
    note_way(anchor.pc, false);
    await_ways(context);
    return UNDECIDED;
  }
  note_way(context->registers.rip, true);
  Verdict verdict = compare_with_anchor(context);
  if (verdict == SAME_STATE || verdict == GIVE_UP) return verdict;
  if (verdict == UNDECIDED && --steps_left) return step(context) ? UNDECIDED : GIVE_UP;
  anchor.pc = 0;
  await_ways(context);
  return UNDECIDED;
}

static Verdict on_site(Context *context) {
  context->registers.rip--;
  remove_sites();
  if (context->registers.rip != anchor.pc || context_register_hash(context) != anchor.register_hash) {
    set_anchor(context);
  } else {
    Verdict verdict = compare_with_anchor(context);
    if (verdict != UNDECIDED) return verdict;
  }
  phase = LEAVING_SITE;
  return returns_left-- && step(context) ? UNDECIDED : GIVE_UP;
}

bool spin_claims_trap(int signal, const siginfo_t *info, const Context *context) {
  if (phase == AWAITING_SITE) return is_int3(signal, info) && site_uses(context->registers.rip - 1) & SITE_SPIN;
  return phase != IDLE && is_step(signal, info);
}

bool spin_on_trap(Context *context) {
  Verdict verdict = phase == AWAITING_SITE ? on_site(context) : on_step(context);
  if (verdict != UNDECIDED) spin_cancel(context);
  if (verdict == SAME_STATE) yield_turn(context, anchor);
  return verdict == SAME_STATE;
}
