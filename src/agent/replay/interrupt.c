/*
 * Takes a computation that the debugger has interrupted to a point that can be named (named_states.c). That lets it run
 * for a few more ticks, to learn the keys by which a later replay can pass the earlier rounds of the loop at full
 * speed:
 *
 *   HASHED     The pages have been hashed. At the next tick, those that have changed are copied.
 *   COPIED     At the next tick, the words that have changed join the registers as candidates.
 *   STEPPING   The thread is stepped to a good jump site.
 *   AWAITING   It is to arrive there again. Each arrival adds a row with the values of all candidates.
 *   PAUSING    The first rows are a tick apart, so that they show the counters of outer loops too.
 *
 * Any other stop, or the end of the slice, comes first and ends all this.
 */
#include "common/fingerprint.h"
#include "replay/conditions.h"

#define MAX_WORDS 208
#define MAX_CANDIDATES (REGISTER_PLACES + MAX_WORDS)
#define SPACED_ROWS 4
#define ROWS 32
/*
 * If the thread does not come back to the jump site for this long, another is chosen, and in the end the rows do
 * without.
 */
#define PATIENCE_TICKS 3
#define MAX_JUMP_SITES 4

volatile bool interrupt_pending;

static enum { IDLE, HASHED, COPIED, STEPPING, AWAITING, PAUSING } phase;
static u64 phase_began, hashed_pages, candidate_count, row_count;
static u32 steps, jump_sites;
static u64 places[MAX_CANDIDATES], rows[ROWS][MAX_CANDIDATES];
static Condition condition;

static void enter(typeof(phase) next) {
  phase = next;
  phase_began = tick_count;
  steps = 0;
  if (next == AWAITING) conditions_add(&condition);
  else conditions_remove(&condition);
}

void interrupt_end(void) {
  interrupt_pending = false;
  if (phase != IDLE) enter(IDLE);
}

bool interrupt_is_stepping(void) { return phase == STEPPING; }

static void hash_pages(u64 start, u64 end) {
  RangeHash *hashes = arena_grow(ARENA_STATE, (hashed_pages + (end - start) / PAGE_SIZE) * sizeof *hashes);
  for (u64 page = start; page < end; page += PAGE_SIZE)
    hashes[hashed_pages++] = (RangeHash){page, PAGE_SIZE, fingerprint_pages(page, PAGE_SIZE)};
}

static void copy_changed_pages(void) {
  const RangeHash *hashes = arena_address(ARENA_STATE);
  changed_words_reset();
  for (const RangeHash *page = hashes; page < hashes + hashed_pages; page++)
    if (fingerprint_pages(page->address, PAGE_SIZE) != page->hash) changed_words_copy(page->address);
}

static void list_candidates(const Context *context) {
  WordEntry words[MAX_WORDS];
  candidate_count = REGISTER_PLACES + changed_words_find(words, MAX_WORDS, context->registers.rsp);
  for (u64 i = 0; i < candidate_count; i++) places[i] = i < REGISTER_PLACES ? i : words[i - REGISTER_PLACES].address;
}

static void add_row(Context *context) {
  for (u64 i = 0; i < candidate_count; i++) key_read(context, places[i], &rows[row_count][i]);
  row_count++;
}

/* One bit for each earlier row that has another value than the last. */
static u32 rows_rejected_by(u64 candidate) {
  u32 rejected = 0;
  for (u64 row = 0; row + 1 < row_count; row++)
    rejected |= (u32)(rows[row][candidate] != rows[row_count - 1][candidate]) << row;
  return rejected;
}

/* A counter is unlikely to have had its value before the first row either. */
static bool is_counter(u64 candidate) {
  bool rises = false, falls = false;
  for (u64 row = 1; row < row_count; row++) {
    rises |= rows[row][candidate] > rows[row - 1][candidate];
    falls |= rows[row][candidate] < rows[row - 1][candidate];
  }
  return rises != falls;
}

static u32 bit_count(u32 bits) { return bits ? 1 + bit_count(bits & (bits - 1)) : 0; }

/* The counter that changes most seldom, if that is more seldom than `first`. Otherwise `first`. */
static u64 slowest_counter(u64 first) {
  u64 slowest = first;
  for (u64 i = 0; i < candidate_count; i++)
    if (is_counter(i) && bit_count(rows_rejected_by(i)) < bit_count(rows_rejected_by(slowest))) slowest = i;
  return slowest;
}

/*
 * The first key is a counter, if there is one. Each is the candidate that rejects most of the rows that are left.
 *
 * An inner loop's counter rejects them all, and now and then the rows show it as never starting again. As the only key
 * it would trap in each round of the outer loop, so the slowest counter is a key too.
 */
static void name_state(const Context *context) {
  u64 chosen[MAX_NAME_KEYS];
  u32 key_count = 0, rejected = 0;
  while (key_count < MAX_NAME_KEYS) {
    u64 best = 0, best_score = 0;
    for (u64 i = 0; i < candidate_count; i++) {
      u64 gain = bit_count(rows_rejected_by(i) & ~rejected), score = gain + (!key_count && is_counter(i) ? ROWS : 0);
      if (score <= best_score) continue;
      best = i;
      best_score = score;
    }
    if (!best_score) break;
    chosen[key_count++] = best;
    rejected |= rows_rejected_by(best);
  }
  if (key_count == 1 && (chosen[1] = slowest_counter(chosen[0])) != chosen[0]) key_count++;
  StateKey keys[MAX_NAME_KEYS];
  for (u32 i = 0; i < key_count; i++) keys[i] = (StateKey){places[chosen[i]], rows[row_count - 1][chosen[i]]};
  named_states_name(context, keys, key_count);
}

/* Returns whether that was the last row. */
static bool at_jump_site(Context *context) {
  add_row(context);
  if (row_count == ROWS || jump_sites == MAX_JUMP_SITES) return true;
  if (row_count < SPACED_ROWS) enter(PAUSING);
  else if (phase != AWAITING) enter(AWAITING);
  return false;
}

static bool step_to_jump_site(Context *context) {
  u64 pc = context->registers.rip;
  /* One step at least, as a stub may have left other flags than the program's. */
  if (!steps++ || !jump_site_is_good_enough(pc, steps)) return false;
  condition = (Condition){.pc = pc, .code_hash = fingerprint_code(pc), .keeps_flags = true};
  row_count = 0;
  jump_sites++;
  return at_jump_site(context);
}

static bool advance(Context *context) {
  u64 ticks = tick_count - phase_began;
  switch (phase) {
  case IDLE:
    hashed_pages = jump_sites = 0;
    named_states_visit_memory(hash_pages);
    ticks_start();
    enter(HASHED);
    return false;
  case HASHED:
    if (!ticks) return false;
    copy_changed_pages();
    enter(COPIED);
    return false;
  case COPIED:
    if (!ticks) return false;
    list_candidates(context);
    enter(STEPPING);
    return false;
  case STEPPING:
    return step_to_jump_site(context);
  case PAUSING:
    if (ticks) enter(AWAITING);
    return false;
  default:
    if (context->registers.rip == condition.pc) return at_jump_site(context);
    if (ticks > PATIENCE_TICKS) enter(STEPPING);
    return false;
  }
}

bool interrupt_has_named_state(Context *context) {
  if (!advance(context)) return false;
  name_state(context);
  return true;
}
