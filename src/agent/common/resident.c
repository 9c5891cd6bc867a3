/* See fingerprint.h. */
#include "common/fingerprint.h"

#define PAGES_PER_CALL 16384UL

static bool is_mapped(u64 page) { return !failed(sys(SYS_mincore, page, PAGE_SIZE, &(u8){0})); }

/* While recording, the kernel maps a stack only as far down as it has grown. */
static u64 first_mapped(u64 start, u64 end) {
  if (is_mapped(start)) return start;
  typedef u8 Page[PAGE_SIZE];
  return (u64)FIRST_WHERE((Page *)start, (Page *)end, is_mapped((u64)it));
}

void resident_visit(u64 start, u64 end, PagesVisitor visit) {
  u8 present[PAGES_PER_CALL];
  for (u64 base = first_mapped(start, end); base < end; base += PAGES_PER_CALL * PAGE_SIZE) {
    u64 pages = min((end - base) / PAGE_SIZE, PAGES_PER_CALL);
    if (failed(sys(SYS_mincore, base, pages * PAGE_SIZE, present))) memset(present, 1, pages);
    for (u64 from = 0, to; from < pages; from = to + 1) {
      for (to = from; to < pages && present[to] & 1;) to++;
      if (from < to) visit(base + from * PAGE_SIZE, base + to * PAGE_SIZE);
    }
  }
}
