/* Compares the program's state with the fingerprints in the log (record/fingerprints.c). */
#include "common/pagemap.h"
#include "replay/replay.h"

/* Up to this length it is quicker to read all pages of a range than to ask which are in use. */
#define SHORT_RANGE (64 * PAGE_SIZE)

bool has_fingerprints, is_other_make;
static u64 range_start;
static u32 range_hash;

void fingerprints_announce(const ProcessorChunk *processor) {
  has_fingerprints = true;
  is_other_make = processor->make != fingerprint_processor();
}

/* What the user has changed may spread to any register or page. */
bool fingerprints_are_compared(void) {
  return has_fingerprints && replay_options.compares_pages && !run_request.is_changed;
}

const EventHeader *fingerprints_take(void) {
  const EventHeader *event = reader_peek();
  if (!reader_next_if(EVENT_FINGERPRINT)) return NULL;
  reader_advance();
  return event;
}

bool fingerprints_match_hash(u32 logged, const Context *context, StopReport *report) {
  if (!logged || !fingerprints_are_compared()) return true;
  u32 difference = logged ^ fingerprint_registers(&context->registers);
  if (!difference) return true;
  *report = (StopReport){.mismatch = MISMATCH_REGISTERS, .actual = difference % (1U << REGISTER_BITS)};
  return false;
}

static bool has_logged_registers(const FingerprintEvent *logged, const Context *context, StopReport *report) {
  const u64 *wanted = (const u64 *)logged->general, *actual = (const u64 *)&context->registers;
  *report = (StopReport){.mismatch = MISMATCH_REGISTERS};
  for (u64 i = 0; i < GENERAL_REGISTERS; i++)
    if (fingerprint_has_register(i) && wanted[i] != actual[i]) report->actual |= 1UL << i;
  return !report->actual;
}

static bool add_page(u64 page, u64 entry) {
  (void)entry;
  if (readable_prefix(page, 1)) range_hash += fingerprint_page(max(page, range_start));
  return true;
}

/* Anonymous pages that are not in use are zeros, and add nothing. Fails if there are too many to find the others. */
static bool add_pages(u64 start, u64 end, bool is_anonymous) {
  if (is_anonymous && end - start > SHORT_RANGE) {
    i64 pagemap = sys(SYS_open, "/proc/thread-self/pagemap", O_RDONLY);
    start = pagemap_visit(pagemap, start, end, add_page);
    sys(SYS_close, pagemap);
  }
  if (end - start >= SPARSE_SIZE) return false;
  for (u64 page = start; page < end; page += PAGE_SIZE) add_page(page, 0);
  return true;
}

/* A processor of another make leaves other bytes on the stack when the program saves its registers there. */
static bool has_logged_hash(const FingerprintChunk *range) {
  if (range->backing == BACKING_STACK && is_other_make) return true;
  u64 start = page_down(range->address), end = range->address + range->length;
  range_start = range->address;
  range_hash = 0;
  for (const Region *region = regions_from(start); region < regions_end() && region->start < end; region++)
    if (!add_pages(max(region->start, start), min(region->end, end), region->backing != BACKING_FILE)) return true;
  return range_hash == range->hash;
}

bool fingerprints_match(const EventHeader *event, const Context *context, StopReport *report) {
  if (!event || !fingerprints_are_compared()) return true;
  if (!has_logged_registers(event_body(event), context, report)) return false;
  for (u64 at = sizeof *event + sizeof(FingerprintEvent); at < event->size;) {
    const ChunkHeader *chunk = (const ChunkHeader *)((const u8 *)event + at);
    const FingerprintChunk *range = (const FingerprintChunk *)(chunk + 1);
    at += sizeof *chunk + align8(chunk->size);
    if (chunk->kind != CHUNK_FINGERPRINT || has_logged_hash(range)) continue;
    *report = (StopReport){.mismatch = MISMATCH_PAGES, .actual = range->address};
    return false;
  }
  return true;
}
