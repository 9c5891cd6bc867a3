/*
 * Logs the state at which a thread is preempted (preemption.h).
 *
 * Hashing all dirty pages makes the name exact. That is cheap while they are few, so they are made clean now and then.
 * But the next write to each clean page costs a fault, several times as much as hashing it. A program that keeps
 * writing all over a large heap can afford neither. Its pages are left dirty, and only a sample of them is hashed.
 */
#include <sys/resource.h>

#include "common/sites.h"
#include "record/preemption.h"

#define MAX_WORDS 64
/* Replay hashes a range each time that it rejects a state, so they are kept short. */
#define MAX_RANGE (8 * PAGE_SIZE)
#define MAX_HASHED_PAGES 8192
#define SAMPLED_PAGES 1024
#define MIN_COPIED_PAGES 256
/* Before a large heap is first made clean, this many of its pages are copied. If so many of them change, it is not. */
#define PROBED_PAGES 2048
#define SCATTERED_PAGES 8
/* One page is copied for each so much of the slice, which costs about a percent of it. */
#define TIME_PER_COPIED_PAGE (100 * MICROSECOND)
#define FAULT_COST (3 * MICROSECOND / 2)
/* Cleaning pages, and listing them anew, wait until the program has run for this many times their cost. */
#define COST_RATIO 64
#define MIN_CLEANED_PAGES 64
#define SAMPLE_BLOCK (4 * PAGE_SIZE)

typedef struct {
  u64 time, cost;
} LastUse;

static const DirtyPages *dirty;
static LastUse listing, cleaning;
static u64 peak_pages_when_cleaned;
static bool is_sampled, is_cleaning_due;
/* Moves the samples on, so that in time they cover all pages. */
static u64 rotation;
static u32 last_memory_hash;
/* The words of the last preemption. Their pages are likely to change again. */
static WordEntry last_words[MAX_WORDS];
static u64 last_word_count;
/* The bytes of the chunk so far, behind the StateChunk. */
static u64 tail_size;
/* Whether there was no memory for the rest of them. */
static bool is_tail_partial;

void state_restart(void) {
  dirty_pages_stop();
  dirty = NULL;
  listing = cleaning = (LastUse){0};
  is_sampled = false;
}

static void list_pages(void) {
  u64 start = clock_now();
  dirty = dirty_pages_list();
  listing = (LastUse){start, clock_now() - start};
}

static bool is_list_old(void) { return !dirty || clock_now() - listing.time > COST_RATIO * listing.cost; }

static u64 pages_with_share(u64 share) {
  u64 total = 0;
  for (const PageRun *run = dirty->runs; run < dirty->runs + dirty->run_count; run++)
    total += min((run->end - run->start) / PAGE_SIZE, share);
  return total;
}

/* Visits about `limit` dirty pages. A loop's counter tends to lie in a short run, so each run gets an equal share. */
static void visit_sample(u64 limit, PagesVisitor visit) {
  u64 share = limit, stride = dirty->run_count / limit + 1;
  while (share > 1 && pages_with_share(share) > limit) share = share * 3 / 4;
  rotation++;
  for (u64 i = rotation % stride; i < dirty->run_count; i += stride) {
    PageRun run = dirty->runs[i];
    u64 length = run.end - run.start, wanted = share * PAGE_SIZE, block = min(wanted, SAMPLE_BLOCK);
    if (length <= wanted) {
      visit(run.start, run.end);
      continue;
    }
    u64 spacing = page_up(length / (wanted / block));
    for (u64 at = run.start + rotation * block % spacing; at < run.end; at += spacing)
      visit(at, min(at + block, run.end));
  }
}

/* Visits, once each, the pages that are most likely to change: the last words', and those that registers point to. */
static void visit_likely_pages(const Context *context, PagesVisitor visit) {
  const u64 *registers = (const u64 *)&context->registers;
  u64 pages[MAX_WORDS + GENERAL_REGISTERS + 2], count = 0;
  for (u64 i = 0; i < last_word_count; i++) pages[count++] = page_down(last_words[i].address);
  for (u64 i = 0; i < GENERAL_REGISTERS; i++) pages[count++] = page_down(registers[i]);
  pages[count++] = page_down(context->registers.rsp - RED_ZONE);
  pages[count++] = page_down(context->registers.rsp) + PAGE_SIZE;
  for (u64 i = 0, first; i < count; i++) {
    for (first = 0; pages[first] != pages[i];) first++;
    if (first == i && program_protection(pages[i]) & PROT_WRITE) visit(pages[i], pages[i] + PAGE_SIZE);
  }
}

static void copy_pages(u64 start, u64 end) {
  for (u64 page = start; page < end; page += PAGE_SIZE) changed_words_copy(page);
}

void state_copy_pages(const Context *context, u64 slice_length) {
  if (is_list_old()) list_pages();
  u64 limit = min(max(slice_length / TIME_PER_COPIED_PAGE, MIN_COPIED_PAGES), MAX_COPIED_PAGES);
  if (!cleaning.time && dirty->page_count > MAX_HASHED_PAGES) limit = max(limit, PROBED_PAGES);
  changed_words_reset();
  if (dirty->page_count > limit) visit_likely_pages(context, copy_pages);
  visit_sample(limit, copy_pages);
}

static void append(const void *bytes, u64 size) {
  is_tail_partial = is_tail_partial || !arena_try_to_grow(ARENA_STATE, tail_size + size);
  if (is_tail_partial) return;
  memcpy((u8 *)arena_address(ARENA_STATE) + tail_size, bytes, size);
  tail_size += size;
}

static void hash_run(u64 start, u64 end) {
  for (u64 address = start; address < end; address += MAX_RANGE) {
    u32 length = (u32)min(end - address, MAX_RANGE);
    append(&(RangeHash){address, length, fingerprint_pages(address, length)}, sizeof(RangeHash));
  }
}

/* The list may be older than the mappings. */
static void hash_pages(u64 start, u64 end) { regions_visit_writable(start, end, hash_run); }

static u64 peak_resident_pages(void) {
  struct rusage usage = {0};
  sys(SYS_getrusage, RUSAGE_THREAD, &usage);
  return (u64)usage.ru_maxrss * 1024 / PAGE_SIZE;
}

static u64 changed_page_count(void) {
  u64 count = 0;
  for (u64 i = 0; i < last_word_count; i++)
    count += i == 0 || page_down(last_words[i].address) != page_down(last_words[i - 1].address);
  return count;
}

/* Pages that are new since the last cleaning have cost no fault for it. The others will cost one again. */
static bool is_worth_cleaning(void) {
  if (!dirty_pages_are_tracked() || dirty->page_count < MIN_CLEANED_PAGES) return false;
  if (!cleaning.time && dirty->page_count > MAX_HASHED_PAGES && changed_page_count() >= SCATTERED_PAGES) {
    cleaning.time = clock_now();
    peak_pages_when_cleaned = peak_resident_pages();
  }
  u64 fresh = min(peak_resident_pages() - peak_pages_when_cleaned, dirty->page_count);
  u64 cost = (dirty->page_count - fresh) * FAULT_COST + cleaning.cost;
  return !cleaning.time || fresh > max(dirty->page_count, MAX_HASHED_PAGES) / 2 ||
         clock_now() - cleaning.time > COST_RATIO * cost;
}

void state_clean_pages_if_due(void) {
  if (!is_cleaning_due) return;
  u64 start = clock_now();
  dirty_pages_clean();
  cleaning = (LastUse){start, clock_now() - start};
  peak_pages_when_cleaned = peak_resident_pages();
  is_sampled = false;
}

/* Many dirty pages are still hashed in full if they are about to be made clean, and were not many the last time. */
static void hash_memory(const Context *context) {
  if (!is_sampled || is_list_old()) list_pages();
  is_cleaning_due = is_worth_cleaning();
  is_sampled = dirty_pages_are_tracked() && dirty->page_count > MAX_HASHED_PAGES && (is_sampled || !is_cleaning_due);
  if (is_sampled) {
    visit_likely_pages(context, hash_pages);
    visit_sample(SAMPLED_PAGES, hash_pages);
    return;
  }
  for (const PageRun *run = dirty->runs; run < dirty->runs + dirty->run_count; run++) hash_pages(run->start, run->end);
}

Activity state_log(const Context *context) {
  u64 pc = context->registers.rip;
  last_word_count = changed_words_find(last_words, MAX_WORDS, context->registers.rsp);
  tail_size = is_tail_partial = 0;
  append(last_words, last_word_count * sizeof *last_words);
  u64 words_size = tail_size;
  hash_memory(context);

  StateChunk state = {
      .code_hash = fingerprint_code(pc),
      .vector_hash = fingerprint_vectors(context),
      .word_count = (u32)(words_size / sizeof *last_words),
      .is_sampled = is_sampled || is_tail_partial || dirty->is_partial,
  };
  memcpy(state.general, &context->registers, sizeof state.general);
  memcpy(state.xmm, context_xmm(context), sizeof state.xmm);
  const u8 *tail = arena_address(ARENA_STATE);
  log_chunk(CHUNK_STATE, &state, sizeof state, tail, tail_size);

  u32 hash_before = last_memory_hash;
  last_memory_hash = crc32(0, tail + words_size, tail_size - words_size);
  return (Activity){
      .has_just_written = last_word_count > 0,
      .has_written = !is_sampled && last_memory_hash != hash_before,
  };
}
