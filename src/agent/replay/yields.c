/*
 * Finds the point at which a recorded thread gave up its turn without making a call. A yield event names it by a state
 * (preemptions.c), or by a pc and a count of the arrivals there. Logs before version 4 name an idle loop instead, whose
 * point is the first round in which the registers and all memory have the logged hashes.
 */
#include "common/fingerprint.h"
#include "common/sites.h"
#include "replay/replay.h"

/*
 * Hashing the memory is slow, so is_stuck samples the state only after this many rounds, and then each time they
 * double.
 */
#define FIRST_SAMPLE 1024
/* A stop can show one round twice, so the next is not compared. Every period up to 8 divides this. */
#define ROUNDS_TO_COMPARISON 840

static u64 yield_site;
/* The rounds that have not matched the event at `offset`, and the state at one of them. */
static struct {
  u64 offset, count, next_sample, next_comparison;
  bool is_sampled;
  u32 register_hash, memory_hash;
} rounds;

static const YieldEvent *next_yield(void) { return reader_next_if(EVENT_YIELD); }

typedef bool (*MemoryHasher)(u32 *hash);

static bool has_memory(u32 expected, MemoryHasher hash_memory) {
  u32 hash;
  return hash_memory(&hash) && hash == expected;
}

static bool has_registers(const Context *context, u32 expected) {
  if (context_register_hash(context) == expected) return true;
  if (has_normalized_flags) return false;
  /* An older log does not normalise this bit, and may come from a machine that leaves it otherwise in r11. */
  Context other = *context;
  other.registers.r11 ^= FIXED_FLAG;
  return context_register_hash(&other) == expected;
}

static u32 hash_all_registers(const Context *context) {
  return context_register_hash(context) + fingerprint_vectors(context);
}

/* Whether the thread is back in a state that has not matched. It would then go round for ever. */
static bool is_stuck(const Context *context, MemoryHasher hash_memory) {
  if (rounds.offset != reader_offset())
    rounds = (typeof(rounds)){.offset = reader_offset(), .next_sample = FIRST_SAMPLE};
  if (rounds.is_sampled && rounds.count >= rounds.next_comparison &&
      hash_all_registers(context) == rounds.register_hash) {
    rounds.is_sampled = false;
    if (has_memory(rounds.memory_hash, hash_memory)) return true;
  }
  rounds.count++;
  if (rounds.count < rounds.next_sample) return false;
  rounds.next_sample *= 2;
  rounds.next_comparison = rounds.count + ROUNDS_TO_COMPARISON - 1;
  rounds.register_hash = hash_all_registers(context);
  rounds.is_sampled = hash_memory(&rounds.memory_hash);
  return false;
}

YieldSearch yields_search(Context *context) {
  const YieldEvent *yield = next_yield();
  if (yield && yield->point == YIELD_POINT_STATE) {
    YieldSearch found = preemptions_search(context, yield);
    bool is_rejected = found == YIELD_LATER && yield->pc == context->registers.rip;
    return is_rejected && is_stuck(context, preemptions_hash_pages) ? YIELD_MISSED : found;
  }
  if (!yield || yield->pc != context->registers.rip || yield->point == YIELD_POINT_TRAP) return YIELD_LATER;
  if (yield->point == YIELD_POINT_ARRIVAL) {
    reader_arrivals++;
    return reader_arrivals < yield->count ? YIELD_LATER : YIELD_HERE;
  }
  if (reader_pauses < yield->count) return YIELD_LATER;
  if (reader_pauses > yield->count) return YIELD_MISSED;
  if (yield->point != YIELD_POINT_SPIN ||
      (has_registers(context, yield->register_hash) && has_memory(yield->memory_hash, memory_hash)))
    return YIELD_HERE;
  return is_stuck(context, memory_hash) ? YIELD_MISSED : YIELD_LATER;
}

bool yields_at_trap(const Context *context) {
  const YieldEvent *yield = next_yield();
  return yield && yield->point == YIELD_POINT_TRAP && yield->pc == context->registers.rip;
}

void yields_set_site(void) {
  const YieldEvent *yield = next_yield();
  u64 wanted = yield && (yield->point == YIELD_POINT_SPIN || yield->point == YIELD_POINT_ARRIVAL) ? yield->pc : 0;
  if (wanted == yield_site) return;
  if (yield_site) site_remove(yield_site, SITE_YIELD_POINT);
  if (wanted) site_add(wanted, SITE_YIELD_POINT);
  yield_site = wanted;
}

void yields_restart(void) {
  yield_site = 0;
  rounds.offset = 0;
  preemptions_restart();
}
