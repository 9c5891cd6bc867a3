/*
 * Finds the point at which the recorder preempted a computation, by the state that the yield event describes
 * (record/preemption.h). It is the first arrival at the pc whose registers, words and pages are those in the log.
 *
 * A condition (conditions.h) keeps most arrivals from trapping. It begins with no keys. Each arrival that gets through
 * and turns out to differ shows a register or word that tells it from the right one, and that becomes the first key.
 */
#include "common/fingerprint.h"
#include "replay/conditions.h"

/* A loop may make progress in pages that a sample leaves out, so it gets this many rounds to show that. */
#define TRAPS_TO_TRUST_SAMPLE 1000000
#define MAX_EDITED_PAGES 256

static struct {
  /* The event's offset in the log. */
  u64 offset;
  const StateChunk *state;
  const WordEntry *words;
  const RangeHash *ranges, *ranges_end;
  /* The range that differed last, which is likely to differ again. */
  const RangeHash *suspect;
  bool has_only_pages_differed;
  u64 ticks, traps;
} target;
static Condition condition;

/* Past the limit, all pages count as edited. */
static u64 edited_pages[MAX_EDITED_PAGES], edited_count;

static bool is_edited(u64 address, u64 size) {
  for (u64 i = 0; i < min(edited_count, MAX_EDITED_PAGES); i++)
    if (overlaps(address, size, edited_pages[i], edited_pages[i] + PAGE_SIZE)) return true;
  return edited_count > MAX_EDITED_PAGES;
}

void preemptions_note_edit(u64 address, u64 size) {
  for (u64 page = page_down(address); page < address + size; page += PAGE_SIZE) {
    if (is_edited(page, 1)) continue;
    if (edited_count < MAX_EDITED_PAGES) edited_pages[edited_count] = page;
    edited_count++;
  }
}

static void forget_target(void) {
  conditions_remove(&condition);
  target.offset = 0;
}

void preemptions_restart(void) {
  forget_target();
  edited_count = 0;
}

/* The chunk comes first in the event. Without a whole one there is no state to find. */
static void read_target(const YieldEvent *yield) {
  const EventHeader *event = reader_peek();
  const ChunkHeader *chunk = (const ChunkHeader *)(yield + 1);
  const StateChunk *state = (const StateChunk *)(chunk + 1);
  u64 room = event->size - sizeof *event - sizeof *yield;
  forget_target();
  target = (typeof(target)){.offset = reader_offset()};
  if (room < sizeof *chunk + sizeof *state || chunk->kind != CHUNK_STATE || chunk->size > room - sizeof *chunk ||
      sizeof *state + state->word_count * sizeof(WordEntry) > chunk->size)
    return;
  target.state = state;
  target.words = (const WordEntry *)(state + 1);
  target.ranges = target.suspect = (const RangeHash *)(target.words + state->word_count);
  target.ranges_end = target.ranges + ((u64)state + chunk->size - (u64)target.ranges) / sizeof(RangeHash);
  condition = (Condition){.pc = yield->pc, .code_hash = state->code_hash};
  conditions_add(&condition);
  ticks_start();
}

/* Makes this the first key if the thread has another value there. */
static bool learn_if_different(Context *context, u64 place, u64 wanted) {
  u64 actual;
  if (!key_read(context, place, &actual) || actual == wanted) return false;
  for (u64 i = 0; i < condition.key_count; i++)
    if (condition.keys[i].place == place) return true; /* The thread has come by a step or a breakpoint. */
  condition.key_count = (u32)min(condition.key_count + 1, MAX_KEYS);
  memmove(condition.keys + 1, condition.keys, (condition.key_count - 1) * sizeof(StateKey));
  condition.keys[0] = (StateKey){place, wanted};
  conditions_add(&condition);
  return true;
}

static bool has_logged_registers_and_words(Context *context) {
  const StateChunk *state = target.state;
  Registers logged;
  memcpy(&logged, state->general, sizeof state->general);
  for (u8 number = 0; number < GENERAL_REGISTERS; number++)
    if (learn_if_different(context, number, *context_register(&logged, number))) return false;
  for (u64 lane = 0; lane < XMM_LANES; lane++)
    if (learn_if_different(context, FIRST_XMM_PLACE + lane, ((const u64 *)state->xmm)[lane])) return false;
  for (const WordEntry *word = target.words; word < target.words + state->word_count; word++)
    if (learn_if_different(context, word->address, word->value)) return false;
  return !((context->registers.flags ^ logged.flags) & fingerprint_flags(condition.pc)) &&
         fingerprint_vectors(context) == state->vector_hash && fingerprint_code(condition.pc) == state->code_hash;
}

/* A page that the user has changed cannot be as it was recorded, and so says nothing. */
static bool has_logged_hash(const RangeHash *range) {
  return fingerprint_pages(range->address, range->length) == range->hash || is_edited(range->address, range->length);
}

static bool has_logged_pages(void) {
  if (!replay_options.compares_pages || target.ranges == target.ranges_end) return true;
  if (!has_logged_hash(target.suspect)) return false;
  for (const RangeHash *range = target.ranges; range < target.ranges_end; range++) {
    if (range == target.suspect || has_logged_hash(range)) continue;
    target.suspect = range;
    return false;
  }
  return true;
}

bool preemptions_hash_pages(u32 *hash) {
  if (target.state->is_sampled && target.traps < TRAPS_TO_TRUST_SAMPLE) return false;
  *hash = 0;
  for (const RangeHash *range = target.ranges; range < target.ranges_end; range++)
    *hash = crc32(*hash, &(u32){fingerprint_pages(range->address, range->length)}, sizeof(u32));
  return true;
}

bool preemptions_are_overdue(void) {
  return target.offset == reader_offset() && overrun_is_too_long(target.ticks, target.traps);
}

void preemptions_note_tick(void) { target.ticks++; }

u64 preemptions_differing_page(void) {
  return target.offset == reader_offset() && target.has_only_pages_differed ? target.suspect->address : 0;
}

YieldSearch preemptions_search(Context *context, const YieldEvent *yield) {
  if (target.offset != reader_offset()) read_target(yield);
  target.traps++;
  if (!target.state || preemptions_are_overdue()) return YIELD_MISSED;
  if (context->registers.rip != yield->pc || !has_logged_registers_and_words(context)) return YIELD_LATER;
  if (!has_logged_pages()) {
    target.has_only_pages_differed = true;
    return YIELD_LATER;
  }
  /* The stub may have overwritten those that the instruction does not read. */
  u64 logged_flags = ((const Registers *)target.state->general)->flags;
  context->registers.flags = (context->registers.flags & ~ARITHMETIC_FLAGS) | (logged_flags & ARITHMETIC_FLAGS);
  forget_target();
  return YIELD_HERE;
}
