/* The PAGEMAP_SCAN ioctl of Linux 6.7, which is newer than the headers that friday must build with. */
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
