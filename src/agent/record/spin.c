/*
 * Delivers a held signal to a loop such as `while (!flag);`, which makes no call. The loop is single-stepped
 * until it has come back to the same registers and memory. From then on every round is the same, so replay
 * may deliver the signal the first time that it finds this state, and nothing can tell the difference.
 */
#include "record/signals.h"

#define MAX_STEPS 512

static u32 steps_left;
static bool memory_known;
static SignalEvent anchor;

bool spin_is_stepping(void) { return steps_left > 0; }

void spin_cancel(Context *context) {
  if (!steps_left) return;
  steps_left = 0;
  context->registers.flags &= ~TRAP_FLAG;
  if (context->registers.rcx == context->registers.rip) context->registers.r11 &= ~TRAP_FLAG; /* After a syscall. */
}

/* The program must not see the trap flag. */
static bool pushes_flags(const Context *context) {
  u8 opcode;
  return !peek(&opcode, context->registers.rip, 1) || opcode == OPCODE_PUSHF;
}

void spin_begin(Context *context) {
  if (steps_left || pushes_flags(context)) return;
  anchor = (SignalEvent){.delivery = DELIVERY_SPIN, .pc = context->registers.rip};
  anchor.register_hash = context_register_hash(context);
  memory_known = false;
  steps_left = MAX_STEPS;
  context->registers.flags |= TRAP_FLAG;
}

void spin_step(Context *context) {
  if (context->registers.rip == anchor.pc && context_register_hash(context) == anchor.register_hash) {
    u32 hash;
    bool hashed = context_memory_hash(context, &hash);
    if (!hashed || memory_known) {
      spin_cancel(context);
      if (hashed && hash == anchor.memory_hash) signals_deliver_held(context, &anchor);
      return;
    }
    anchor.memory_hash = hash;
    memory_known = true;
  }
  if (steps_left == 1 || pushes_flags(context)) spin_cancel(context);
  else steps_left--;
}
