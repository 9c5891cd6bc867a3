/* See outside_writes.h. */
#include "record/outside_writes.h"

#include "common/fingerprint.h"
#include "record/preemption.h"
#include "record/sharing.h"
#include "record/threads.h"

#define MAX_WATCHES 64
#define MAX_WATCHED_PAGES 4096
/* A longer mapping is compared only where it is in memory, as to read the rest would fill its holes. */
#define SHORT_MAPPING (16 * PAGE_SIZE)
#define LINE (PAGE_SIZE / 64)
/* Estimates in nanoseconds. That of a line stands for the room that it takes in the log. */
#define PAGE_COST 400
#define LINE_COST 2000
/* Comparisons may take one part in so many of the time, and of one stretch of BURST at once. */
#define COST_RATIO 32
#define BURST (2000 * MILLISECOND)

typedef struct {
  u8 bytes[PAGE_SIZE];
  /* A bit for each line that has changed, and has yet to be logged. */
  u64 changed;
} PageCopy;

typedef struct {
  u64 start, end, file;
  /* The time from which it may be compared again. */
  u64 due;
  bool has_changes;
} Watch;

/* Their copies lie one after the other in an arena. */
static Watch watches[MAX_WATCHES];
static u64 watch_count;
static Watch *visited;
static PageCopy *visited_copies;

#define EACH_WATCH(it) for (Watch *it = watches; it < watches + watch_count; it++)
#define EACH_REGION_IN(it, watch) \
  for (const Region *it = regions_from((watch)->start); it < regions_end() && it->start < (watch)->end; it++)

static u64 page_count(const Watch *watch) { return (watch->end - watch->start) / PAGE_SIZE; }

static u64 pages_before(const Watch *watch) {
  u64 count = 0;
  for (const Watch *each = watches; each < watch; each++) count += page_count(each);
  return count;
}

static PageCopy *copies_of(const Watch *watch) {
  return (PageCopy *)arena_address(ARENA_OUTSIDE_WRITES) + pages_before(watch);
}

static void charge(Watch *watch, u64 cost) { watch->due += cost * COST_RATIO * watch_count; }

static void visit_pages(Watch *watch, PagesVisitor visit) {
  visited = watch;
  visited_copies = copies_of(watch);
  EACH_REGION_IN(region, watch) {
    if (region->file != watch->file || (region->protection & (PROT_READ | PROT_EXEC)) != PROT_READ) continue;
    u64 start = max(region->start, watch->start), end = min(region->end, watch->end);
    if (end - start <= SHORT_MAPPING) visit(start, end);
    else resident_visit(start, end, visit);
  }
}

static PageCopy *visited_copy(u64 page) { return visited_copies + (page - visited->start) / PAGE_SIZE; }

static void copy_pages(u64 start, u64 end) {
  for (u64 page = start; page < end && peek(visited_copy(page)->bytes, page, PAGE_SIZE);) page += PAGE_SIZE;
}

/* Pages past the end of the file fault. */
static void compare_pages(u64 start, u64 end) {
  u8 now[PAGE_SIZE];
  for (u64 page = start; page < end && peek(now, page, PAGE_SIZE); page += PAGE_SIZE) {
    PageCopy *copy = visited_copy(page);
    if (memcmp(now, copy->bytes, PAGE_SIZE) == 0) continue;
    for (u64 at = 0; at < PAGE_SIZE; at += LINE)
      if (memcmp(now + at, copy->bytes + at, LINE) != 0) copy->changed |= 1UL << at / LINE;
    visited->has_changes = true;
  }
}

/* The lines are read again, as other nodes may have written to them since. The copy then holds just what is logged. */
static void log_changed_lines(u64 start, u64 end) {
  for (u64 page = start; page < end; page += PAGE_SIZE) {
    PageCopy *copy = visited_copy(page);
    while (copy->changed) {
      u64 from = (u64)__builtin_ctzl(copy->changed) * LINE, to = from;
      for (; to < PAGE_SIZE && copy->changed & 1UL << to / LINE; to += LINE) copy->changed ^= 1UL << to / LINE;
      if (!peek(copy->bytes + from, page + from, to - from)) continue;
      log_chunk(CHUNK_MEMORY, &(AddressChunk){page + from}, sizeof(AddressChunk), copy->bytes + from, to - from);
      charge(visited, (to - from) / LINE * LINE_COST);
    }
  }
}

static void compare_those_due(void) {
  u64 now = clock_now();
  EACH_WATCH(watch) {
    if (watch->due > now) continue;
    watch->due = max(watch->due, now - BURST);
    charge(watch, page_count(watch) * PAGE_COST);
    visit_pages(watch, compare_pages);
  }
}

static bool is_mapped(const Watch *watch) {
  EACH_REGION_IN(region, watch)
    if (region->file == watch->file) return true;
  return false;
}

static void remove_watch(Watch *watch) {
  Watch *last = watches + watch_count;
  memmove(copies_of(watch), copies_of(watch + 1), (pages_before(last) - pages_before(watch + 1)) * sizeof(PageCopy));
  memmove(watch, watch + 1, (u64)(last - watch - 1) * sizeof *watch);
  watch_count--;
}

/* Also removes those that lie within this range. */
static void remove_unmapped(u64 start, u64 end) {
  for (u64 i = watch_count; i-- > 0;)
    if (!is_mapped(watches + i) || (watches[i].start >= start && watches[i].end <= end)) remove_watch(watches + i);
}

void outside_writes_watch(const Region *region, int fd) {
  if (is_parallel || log_is_cut()) return;
  remove_unmapped(region->start, region->end);
  Watch added = {.start = region->start, .end = region->end, .file = region->file};
  u64 offset = region->start - region->origin;
  /* Replay has a private copy of the file, which ends where the file does now. */
  if (!region->shared) added.end = min(added.end, region->origin + max(offset, page_up(file_size(fd))));
  u64 pages = pages_before(watches + watch_count) + page_count(&added);
  if (watch_count == MAX_WATCHES || pages > MAX_WATCHED_PAGES) return;
  if (!arena_try_to_grow(ARENA_OUTSIDE_WRITES, pages * sizeof(PageCopy))) return;
  Watch *watch = watches + watch_count++;
  *watch = added;
  PageCopy *copies = memset(copies_of(watch), 0, page_count(watch) * sizeof *copies);
  if (fd < 0) visit_pages(watch, copy_pages);
  for (u64 i = 0; fd >= 0 && i < page_count(watch); i++)
    if (sys(SYS_pread64, fd, copies[i].bytes, PAGE_SIZE, offset + i * PAGE_SIZE) != PAGE_SIZE) break;
}

void outside_writes_at_entry(void) {
  if (watch_count && !is_parallel) compare_those_due();
}

static void follow_remap(const Call *call, u64 to) {
  const Region *moved = region_at(to);
  if (!moved || !moved->shared || !moved->file) return;
  Region whole = *moved;
  whole.start = to;
  whole.end = to + page_up(call->arguments[2]);
  outside_writes_watch(&whole, -1);
}

void outside_writes_at_exit(const Call *call, i64 result) {
  if (!watch_count || is_parallel || log_is_cut()) return;
  if (call->number == SYS_mremap && !failed(result)) follow_remap(call, (u64)result);
  if (call->entry->handling == HANDLED_BY_MEMORY) remove_unmapped(0, 0);
  compare_those_due();
  EACH_WATCH(watch) {
    if (watch->has_changes) visit_pages(watch, log_changed_lines);
    watch->has_changes = false;
  }
}
