/*
 * Proves that a thread is in an idle loop, such as `while (!flag);`: one that comes back to the same registers and
 * memory. From then on every round is the same, so the thread can yield there: replay may stop the first time that it
 * finds this state, and nothing can tell the difference.
 *
 * A short loop is single-stepped, and each state compared with a reference state. That may only find a counting loop
 * inside the idle one, as in "look a million times, and start over". Then each branch target that was not taken gets an
 * int3, and the thread runs at full speed. The target that it reaches is the new reference, to see whether it comes
 * there again unchanged.
 */
#include "common/sites.h"
#include "record/threads.h"

#define MAX_STEPS 512
#define MAX_TARGETS 32
#define MAX_SITE_HITS 4

#define OPCODE_ESCAPE 0x0f
#define SHORT_BRANCH 0x70
#define NEAR_BRANCH 0x80
#define CONDITION_BITS 0x0f

/* Only the holder of the turn can be in the program, so none of this is per thread. */
static enum { IDLE, STEPPING, AWAITING_SITE, LEAVING_SITE } phase;
static u32 steps_left, site_hits_left;
static bool memory_known;
static YieldEvent reference;
/* Where the conditional branches that were stepped may lead. */
typedef struct {
  u64 address;
  bool taken;
} Target;
static Target targets[MAX_TARGETS];
static u32 target_count;

static void remove_sites(void) {
  while (target_count) site_remove(targets[--target_count].address, SITE_YIELD_POINT);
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

static Target *find_target(u64 address) {
  for (Target *target = targets; target < targets + target_count; target++)
    if (target->address == address) return target;
  return NULL;
}

static void add_target(u64 address) {
  if (!find_target(address) && target_count < MAX_TARGETS) targets[target_count++] = (Target){.address = address};
}

static void mark_taken(u64 address) {
  Target *target = find_target(address);
  if (target) target->taken = true;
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
  add_target(next);
  add_target(next + (u64)(is_short ? (int8_t)code[1] : *(int32_t *)(code + 2)));
  return true;
}

static void set_reference(const Context *context) {
  reference = (YieldEvent){
      .point = YIELD_POINT_SPIN, .pc = context->registers.rip, .register_hash = context_register_hash(context)};
  memory_known = false;
}

void spin_begin(Context *context) {
  if (phase == STEPPING || phase == LEAVING_SITE) return;
  spin_cancel(context);
  set_reference(context);
  steps_left = MAX_STEPS;
  site_hits_left = MAX_SITE_HITS;
  phase = STEPPING;
  if (!step(context)) spin_cancel(context);
}

typedef enum { UNDECIDED, SAME_STATE, OTHER_MEMORY, GIVE_UP } Comparison;

/* The registers are cheap to compare, so memory is hashed only once they have come back. */
static Comparison compare_with_reference(const Context *context) {
  if (context->registers.rip != reference.pc || context_register_hash(context) != reference.register_hash)
    return UNDECIDED;
  u32 hash;
  if (!memory_hash(&hash)) return GIVE_UP;
  if (memory_known) return hash == reference.memory_hash ? SAME_STATE : OTHER_MEMORY;
  reference.memory_hash = hash;
  memory_known = true;
  return UNDECIDED;
}

/* Code that is made at run time may be read or moved by the program, so it gets no site. */
static void await_targets(Context *context) {
  context->registers.flags &= ~TRAP_FLAG;
  phase = AWAITING_SITE;
  for (u32 i = 0; i < target_count; i++) {
    const Region *region = region_at(targets[i].address);
    bool is_fixed_code = region && region->file && !region->shared && !(region->protection & PROT_WRITE);
    if (!targets[i].taken && is_fixed_code && !site_at(targets[i].address))
      site_add(targets[i].address, SITE_YIELD_POINT);
  }
}

static Comparison on_step(Context *context) {
  if (phase == LEAVING_SITE) {
    add_target(reference.pc);
    await_targets(context);
    return UNDECIDED;
  }
  mark_taken(context->registers.rip);
  Comparison comparison = compare_with_reference(context);
  if (comparison == SAME_STATE || comparison == GIVE_UP) return comparison;
  if (comparison == UNDECIDED) {
    steps_left--;
    if (steps_left) return step(context) ? UNDECIDED : GIVE_UP;
  }
  reference.pc = 0;
  await_targets(context);
  return UNDECIDED;
}

static Comparison on_site(Context *context) {
  context->registers.rip--;
  remove_sites();
  if (context->registers.rip != reference.pc || context_register_hash(context) != reference.register_hash) {
    set_reference(context);
  } else {
    Comparison comparison = compare_with_reference(context);
    if (comparison != UNDECIDED) return comparison;
  }
  phase = LEAVING_SITE;
  if (!site_hits_left) return GIVE_UP;
  site_hits_left--;
  return step(context) ? UNDECIDED : GIVE_UP;
}

bool spin_claims_trap(int signal, const siginfo_t *info, const Context *context) {
  if (phase == AWAITING_SITE) return is_int3(signal, info) && site_uses(context->registers.rip - 1) & SITE_YIELD_POINT;
  return phase != IDLE && is_step(signal, info);
}

bool spin_on_trap(Context *context) {
  Comparison comparison = phase == AWAITING_SITE ? on_site(context) : on_step(context);
  if (comparison != UNDECIDED) spin_cancel(context);
  if (comparison == SAME_STATE) yield_turn(context, reference);
  return comparison == SAME_STATE;
}
