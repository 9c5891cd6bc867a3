/* See fingerprint.h. */
#include "common/fingerprint.h"
#include "common/pagemap.h"
#include "common/regions.h"

#define PAGES_PER_CALL 16384UL
/* mincore takes time for each page, in memory or not. Beyond this size it pays to open a file. */
#define MIN_SCANNED_SIZE (1UL << 30)

static bool is_mapped(u64 page) { return !failed(sys(SYS_mincore, page, PAGE_SIZE, &(u8){0})); }

/* While recording, the kernel maps a stack only as far down as it has grown. */
static u64 first_mapped(u64 start, u64 end) {
  if (is_mapped(start)) return start;
  typedef u8 Page[PAGE_SIZE];
  return (u64)FIRST_WHERE((Page *)start, (Page *)end, is_mapped((u64)it));
}

bool resident_scan(u64 start, u64 end, PagesVisitor visit) {
  const Region *region = region_at(start);
  if (!region || region->shared) return false; /* Another process may have written pages that are not mapped here. */
  i64 fd = sys(SYS_open, "/proc/thread-self/pagemap", O_RDONLY);
  if (failed(fd)) return false;
  PagemapRun found[512];
  PagemapScan scan = {.size = sizeof scan, .start = start, .end = end, .vector = (u64)found};
  scan.vector_length = COUNT(found);
  scan.any_of = PAGEMAP_PRESENT | PAGEMAP_SWAPPED;
  for (; scan.start < end; scan.start = scan.walk_end) {
    i64 count = sys(SYS_ioctl, fd, PAGEMAP_SCAN_REQUEST, &scan);
    if (failed(count)) break;
    for (i64 i = 0; i < count; i++) visit(found[i].start, found[i].end);
  }
  sys(SYS_close, fd);
  return scan.start >= end;
}

void resident_visit(u64 start, u64 end, PagesVisitor visit) {
  if (end - start >= MIN_SCANNED_SIZE && resident_scan(start, end, visit)) return;
  static u8 none[PAGES_PER_CALL];
  u8 present[PAGES_PER_CALL];
  for (u64 base = first_mapped(start, end); base < end; base += PAGES_PER_CALL * PAGE_SIZE) {
    u64 pages = min((end - base) / PAGE_SIZE, PAGES_PER_CALL);
    if (failed(sys(SYS_mincore, base, pages * PAGE_SIZE, present))) memset(present, 1, pages);
    if (memcmp(present, none, pages) == 0) continue;
    for (u64 from = 0, to; from < pages; from = to + 1) {
      for (to = from; to < pages && present[to] & 1;) to++;
      if (from < to) visit(base + from * PAGE_SIZE, base + to * PAGE_SIZE);
    }
  }
}
