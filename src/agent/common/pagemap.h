/*
 * /proc/PID/pagemap, which says what is behind each page, and its PAGEMAP_SCAN ioctl of Linux 6.7, which is newer than
 * the headers that friday must build with.
 */
#pragma once
#include <linux/ioctl.h>

#include "common/base.h"

#define PAGEMAP_WRITTEN (1UL << 1)
#define PAGEMAP_PRESENT (1UL << 3)
#define PAGEMAP_SWAPPED (1UL << 4)
/* A flag of the scan: it write-protects the pages that it finds. */
#define PAGEMAP_PROTECTS 1

/* The kernel's `struct pm_scan_arg` and `struct page_region`. */
typedef struct {
  u64 size, flags, start, end, walk_end, vector, vector_length, max_pages, inverted, all_of, any_of, returned;
} PagemapScan;
typedef struct {
  u64 start, end, categories;
} PagemapRun;
#define PAGEMAP_SCAN_REQUEST _IOWR('f', 16, PagemapScan)

/* The bits of a page's entry in the file. After a fork, a page that is exclusive has been written by one side. */
#define PAGE_EXCLUSIVE (1UL << 56)
#define PAGE_OF_FILE (1UL << 61)
#define PAGE_SWAPPED (1UL << 62)
#define PAGE_PRESENT (1UL << 63)
/* A mapping of this size is mostly gaps, as a sanitizer's shadow is. Asking for each page would take seconds. */
#define SPARSE_SIZE (64UL << 30)

typedef bool (*PageVisitor)(u64 page, u64 entry);
/*
 * Visits the pages that are in memory or swapped out. Returns `end`, or else the page that it has stopped before:
 * because the visitor has refused it, the file cannot be read, or the range is sparse and the kernel cannot scan it.
 */
u64 pagemap_visit(i64 fd, u64 start, u64 end, PageVisitor visit);
