/*
 * A lookahead is a fork of a node that runs ahead of it with the same probes, to find the first slice in which one
 * fires (src/replay/scheduler/lookahead.ts). Writes to watched pages can make that very slow. So it has a budget for
 * them, and stops as if interrupted when that is spent, so that an earlier hit on another node is not delayed.
 */
#include "replay/replay.h"

/* In units of one write through a trampoline. */
#define BUDGET 200000
#define COST_OF_FAULT 100

static u64 spent;

static bool spend(u64 cost) {
  spent += cost;
  if (spent < BUDGET) return true;
  spent = 0;
  interrupt_pending = true;
  return false;
}

/* Each slice is progress, and earns back the cost of one fault. */
void lookahead_note_slice(void) { spent -= min(spent, COST_OF_FAULT); }

void lookahead_note_fault(u64 pc, u64 emulated_length) {
  if (!run_request.is_lookahead || !spend(COST_OF_FAULT)) return;
  if (emulated_length && replay_options.trampolines) trampolines_note_fault(pc, emulated_length);
}

bool lookahead_pay_for_trampoline(void) { return spend(1); }
