/*
 * Lists the pages that the program may have written since its present slice began. Only those can tell two moments of
 * the slice apart.
 *
 * From Linux 6.7 on, userfaultfd can write-protect pages so that the kernel lifts the protection by itself at the first
 * write, and PAGEMAP_SCAN lists those on which it has. That is set up when it is first needed. Where it is missing or
 * forbidden, every writable page that is in memory counts as dirty.
 */
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>

#include "common/pagemap.h"
#include "record/preemption.h"

/* These are newer than the headers that friday must build with. */
#define USER_MODE_ONLY 1
#define FEATURE_WP_ASYNC (1UL << 15)

bool dirty_pages_may_be_tracked;
int dirty_pages_fds[2] = {-1, -1};
#define userfault_fd dirty_pages_fds[0]
#define pagemap_fd dirty_pages_fds[1]

static bool has_tried, has_cleaned;
static DirtyPages list;

bool dirty_pages_are_tracked(void) { return pagemap_fd >= 0; }

void dirty_pages_stop(void) {
  for (u64 i = 0; i < COUNT(dirty_pages_fds); i++) {
    if (dirty_pages_fds[i] >= 0) sys(SYS_close, dirty_pages_fds[i]);
    dirty_pages_fds[i] = -1;
  }
  has_tried = has_cleaned = false;
}

static bool keep_hidden(int *fd, i64 opened) {
  *fd = failed(opened) ? -1 : (int)opened;
  return *fd >= 0 && descriptors_try_to_hide(fd);
}

static void start_tracking(void) {
  struct uffdio_api api = {.api = UFFD_API, .features = FEATURE_WP_ASYNC};
  bool works = keep_hidden(&userfault_fd, sys(SYS_userfaultfd, O_CLOEXEC | USER_MODE_ONLY)) &&
               !failed(sys(SYS_ioctl, userfault_fd, UFFDIO_API, &api)) &&
               keep_hidden(&pagemap_fd, sys(SYS_openat, proc_fd, "thread-self/pagemap", O_RDONLY | O_CLOEXEC));
  if (!works) dirty_pages_stop();
  has_tried = true;
}

static void add_run(u64 start, u64 end) {
  list.is_partial |= !arena_try_to_grow(ARENA_DIRTY_PAGES, (list.run_count + 1) * sizeof(PageRun));
  if (list.is_partial) return;
  list.runs = arena_address(ARENA_DIRTY_PAGES);
  list.runs[list.run_count++] = (PageRun){start, end};
  list.page_count += (end - start) / PAGE_SIZE;
}

static void add(u64 start, u64 end) { regions_visit_writable(start, end, add_run); }

/* Pages that are not in memory are left out, as protecting those would make the kernel build their page tables. */
static bool scan_range(u64 start, u64 end, u64 flags, PagesVisitor visit) {
  PagemapRun found[512];
  PagemapScan scan = {.size = sizeof scan, .flags = flags, .start = start, .end = end, .vector = (u64)found};
  scan.vector_length = COUNT(found);
  scan.all_of = PAGEMAP_WRITTEN | PAGEMAP_PRESENT;
  scan.returned = PAGEMAP_WRITTEN;
  for (; scan.start < end; scan.start = scan.walk_end) {
    i64 count = sys(SYS_ioctl, pagemap_fd, PAGEMAP_SCAN_REQUEST, &scan);
    if (failed(count)) return false;
    for (i64 i = 0; visit && i < count; i++) visit(found[i].start, found[i].end);
  }
  return true;
}

/* Scans each stretch of neighbouring writable mappings. */
static bool scan_writable(u64 flags, PagesVisitor visit) {
  for (const Region *region = regions_from(0); region < regions_end(); region++) {
    if (!(region->protection & PROT_WRITE)) continue;
    u64 start = region->start;
    /* Between the stacks of threads lie guard pages, and in a heap reserved parts. Both are quick to pass. */
    while (region + 1 < regions_end() && region[1].start == region->end &&
           (region[1].protection & PROT_WRITE || region[1].protection == PROT_NONE))
      region++;
    if (!scan_range(start, region->end, flags, visit)) return false;
  }
  return true;
}

const DirtyPages *dirty_pages_list(void) {
  if (dirty_pages_may_be_tracked && !has_tried) start_tracking();
  list = (DirtyPages){0};
  if (dirty_pages_are_tracked() && scan_writable(0, add)) return &list;
  dirty_pages_stop();
  has_tried = true;
  list = (DirtyPages){0};
  bool has_skipped = false;
  for (const Region *region = regions_from(0); region < regions_end(); region++) {
    if (!(region->protection & PROT_WRITE)) continue;
    if (region->end - region->start < SPARSE_SIZE) resident_visit(region->start, region->end, add);
    else has_skipped |= !resident_scan(region->start, region->end, add);
  }
  list.is_partial |= has_skipped;
  return &list;
}

/* A mapping that the kernel will not track keeps all its pages dirty, which does no harm. */
static void track(u64 start, u64 end) {
  struct uffdio_register request = {{start, end - start}, UFFDIO_REGISTER_MODE_WP, 0};
  sys(SYS_ioctl, userfault_fd, UFFDIO_REGISTER, &request);
}

void dirty_pages_note_mapping(u64 start, u64 end, int protection) {
  if (has_cleaned && protection & PROT_WRITE) track(start, end);
}

void dirty_pages_clean(void) {
  has_cleaned = true;
  for (const Region *region = regions_from(0); region < regions_end(); region++)
    dirty_pages_note_mapping(region->start, region->end, region->protection);
  scan_writable(PAGEMAP_PROTECTS, NULL);
}
