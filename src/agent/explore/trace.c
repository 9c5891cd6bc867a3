/* Finds a thread's accesses to memory by taking all access to the pages away. That lasts only while the thread runs. */
#include "common/regions.h"
#include "common/sites.h"
#include "explore/explore.h"

bool trace_overflowed;
static u32 tracing;
static u64 count, capacity, page_count;
static bool has_unprotected_pages;

static TracedPage *pages(void) { return arena_address(ARENA_TRACED_PAGES); }
static bool is_data(int protection) { return protection == (PROT_READ | PROT_WRITE); }
static bool protect(u64 start, u64 size, int protection) { return !failed(sys(SYS_mprotect, start, size, protection)); }

static bool has_given_pages(void) { return tracing == TRACING_ACCESSES || tracing == TRACING_WRITES; }
static bool protects_pages(void) { return tracing == TRACING_PAGES || has_given_pages(); }
static int trapping_protection(void) { return tracing == TRACING_WRITES ? PROT_READ : PROT_NONE; }

static void protect_all(int protection) {
  for (const Region *region = regions_from(0); tracing == TRACING_PAGES && region < regions_end(); region++)
    if (is_data(region->protection)) protect(region->start, region->end - region->start, protection);
  for (TracedPage *page = pages(); has_given_pages() && page < pages() + page_count; page++)
    if (is_data(program_protection(page->address))) protect(page->address, PAGE_SIZE, protection);
}

void trace_begin(const ExploreRequest *request, const TracedPage *given) {
  tracing = request->tracing;
  capacity = request->room;
  page_count = request->page_count;
  count = 0;
  trace_overflowed = has_unprotected_pages = false;
  memcpy(arena_grow(ARENA_TRACED_PAGES, page_count * sizeof *given), given, page_count * sizeof *given);
  protect_all(trapping_protection());
}

static void stop(void) {
  protect_all(PROT_READ | PROT_WRITE);
  tracing = TRACING_NONE;
  capacity = 0;
  has_unprotected_pages = false;
}

void trace_give_up(void) {
  trace_overflowed = true;
  stop();
}

void trace_add(TraceEntry entry, const Registers *registers) {
  if (count >= capacity) {
    trace_give_up();
    return;
  }
  entry.pc = registers->rip;
  memcpy(entry.registers, registers, sizeof entry.registers);
  ((TraceEntry *)arena_grow(ARENA_TRACE, (count + 1) * sizeof entry))[count] = entry;
  count++;
}

void trace_step(const Context *context) {
  if (tracing == TRACING_STEPS) trace_add((TraceEntry){.touch = ACCESS_KIND_STEP}, &context->registers);
}

TracedFault trace_fault(u64 address, const Context *context) {
  u64 start = page_down(address), pc = context->registers.rip;
  if (!protects_pages() || !is_data(program_protection(start)) || context->registers.error & PAGE_FAULT_FETCH)
    return FAULT_IS_REAL;
  bool writes = is_write_fault(SIGSEGV, context);
  TracedPage *page = FIRST_WHERE(pages(), pages() + page_count, it->address >= start);
  /* With very many pages unprotected, the kernel has no room for one more mapping. */
  if (!protect(start, PAGE_SIZE, tracing == TRACING_PAGES && !writes ? PROT_READ : PROT_READ | PROT_WRITE))
    trace_give_up();
  u32 touch = writes ? ACCESS_KIND_WRITE : ACCESS_KIND_READ;
  trace_add((TraceEntry){.address = address, .touch = touch, .arrival = marks_arrivals_at(pc)}, &context->registers);
  if (!has_given_pages() || page == pages() + page_count) return PAGE_UNPROTECTED;
  page->left--;
  trace_overflowed |= page->left == 0;
  page->is_open = page->left > 0;
  has_unprotected_pages |= page->is_open;
  return page->is_open ? PAGE_UNPROTECTED_FOR_ONE_STEP : PAGE_UNPROTECTED;
}

void trace_reprotect_pages(void) {
  for (TracedPage *page = pages(); has_unprotected_pages && page < pages() + page_count; page++) {
    if (page->is_open) protect(page->address, PAGE_SIZE, trapping_protection());
    page->is_open = false;
  }
  has_unprotected_pages = false;
}

void trace_peek(void *to, u64 from, u64 size) {
  for (u64 at = from; at < from + size; at = page_down(at) + PAGE_SIZE) {
    u64 page = page_down(at), length = min(page + PAGE_SIZE, from + size) - at;
    u8 *part = (u8 *)to + (at - from);
    if (peek(part, at, length) || !protects_pages() || !is_data(program_protection(page))) continue;
    protect(page, PAGE_SIZE, PROT_READ);
    peek(part, at, length);
    protect(page, PAGE_SIZE, PROT_NONE);
  }
}

u64 trace_end(const TraceEntry **entries) {
  stop();
  *entries = arena_address(ARENA_TRACE);
  return count * sizeof **entries;
}
