/* See pagemap.h. */
#include "common/pagemap.h"

#define BATCH_PAGES 512

/* The first page from `start` on that is in use, or `end`. Without Linux 6.7 it is zero. */
static u64 first_used(i64 fd, u64 start, u64 end) {
  PagemapRun found;
  PagemapScan scan = {.size = sizeof scan, .start = start, .end = end, .vector = (u64)&found, .vector_length = 1};
  scan.max_pages = 1;
  scan.any_of = PAGEMAP_PRESENT | PAGEMAP_SWAPPED;
  i64 count = sys(SYS_ioctl, fd, PAGEMAP_SCAN_REQUEST, &scan);
  return failed(count) ? 0 : count ? found.start : end;
}

u64 pagemap_visit(i64 fd, u64 start, u64 end, PageVisitor visit) {
  u64 entries[BATCH_PAGES], page = start;
  while (page < end) {
    if (end - page > BATCH_PAGES * PAGE_SIZE) {
      u64 used = first_used(fd, page, end);
      if (!used && end - page >= SPARSE_SIZE) return page;
      page = max(page, used);
    }
    u64 count = min(BATCH_PAGES, (end - page) / PAGE_SIZE), size = count * sizeof *entries;
    if (sys(SYS_pread64, fd, entries, size, page / PAGE_SIZE * sizeof *entries) != (i64)size) return page;
    for (u64 i = 0; i < count; i++, page += PAGE_SIZE)
      if (entries[i] & (PAGE_PRESENT | PAGE_SWAPPED) && !visit(page, entries[i])) return page;
  }
  return end;
}
