/*
 * A replay that has drifted may compute for ever, and so never come to an event at which that would show. It is given
 * up once it has computed for far longer than the real run did.
 */
#include "replay/replay.h"

/* The grace is for page faults. Each of the debugger's traps earns some more. */
#define TIME_RATIO 20
#define GRACE_NANOSECONDS 5000000000UL
#define NANOSECONDS_PER_TRAP 20000
/* Nor can a slice trap more often than it can have run instructions. */
#define INSTRUCTIONS_PER_NANOSECOND 8
#define GRACE_TRAPS 100000

/* The times in a reconstructed schedule say nothing of how long a thread computes. Its exits have no fingerprints. */
static bool has_real_times;
/* What has been spent on the way to the event at `offset`. */
static struct {
  u64 offset, ticks, traps_before;
} spent;
u64 overrun_traps;

bool overrun_is_too_long(u64 ticks, u64 traps) {
  u64 duration = reader_peek()->time - min(reader_last_time, reader_peek()->time);
  return ticks * TICK_NANOSECONDS > TIME_RATIO * duration + GRACE_NANOSECONDS + traps * NANOSECONDS_PER_TRAP ||
         traps > INSTRUCTIONS_PER_NANOSECOND * duration + GRACE_TRAPS;
}

void overrun_note_exit(const Call *call, const ExitEvent *exit) {
  if (call->number != SYS_exit) has_real_times = has_fingerprints && exit->register_hash;
  if (has_real_times) ticks_start();
}

bool overrun_on_tick(void) {
  const EventHeader *next = reader_peek();
  if (!has_real_times || !fingerprints_are_compared() || !next || next->kind == EVENT_YIELD) return false;
  if (spent.offset != reader_offset()) spent = (typeof(spent)){reader_offset(), 0, overrun_traps};
  spent.ticks++;
  return overrun_is_too_long(spent.ticks, overrun_traps - spent.traps_before);
}
