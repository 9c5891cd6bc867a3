/*
 * A fork copies all but shared memory. So a process that is kept as a checkpoint holds a private copy of that, and a
 * process made from it writes the copy back. That disturbs no other process, as of all the copies of the nodes that
 * share the memory, only one set is ever running.
 */
#include <unistd.h>

#include "common/regions.h"
#include "replay/replay.h"

/* A stretch of a mapping that is no hole. Databases map terabytes of holes, and to read one would fill it. */
typedef struct {
  u64 start, end;
} Extent;

static u64 extent_count;

/* Pages that are the same stay shared with other checkpoints, or untouched. */
static void copy_pages(u8 *to, const u8 *from, u64 size) {
  for (u64 at = 0; at < size; at += PAGE_SIZE)
    if (memcmp(to + at, from + at, PAGE_SIZE) != 0) memcpy(to + at, from + at, PAGE_SIZE);
}

static void protect(const Region *region, int protection) {
  must(sys(SYS_mprotect, region->start, region->end - region->start, protection), "copy shared memory");
}

void shared_copy_save(void) {
  u64 used = extent_count = 0;
  for (const Region *region = regions_from(0); region < regions_end(); region++) {
    if (!region->shared) continue;
    protect(region, PROT_READ | PROT_WRITE);
    for (u64 data, hole = region->start; (data = shared_files_seek(region, hole, SEEK_DATA)) < region->end;) {
      hole = shared_files_seek(region, data, SEEK_HOLE);
      if (used + hole - data > ARENA_SPACING / 2) fatal("copy more than 32 GiB of shared memory", 0);
      Extent *extents = arena_grow(ARENA_SHARED_EXTENTS, (extent_count + 1) * sizeof *extents);
      extents[extent_count++] = (Extent){data, hole};
      copy_pages((u8 *)arena_grow(ARENA_SHARED_COPY, used + hole - data) + used, (const u8 *)data, hole - data);
      used += hole - data;
    }
    protect(region, region->protection);
  }
}

static void clear(u64 start, u64 end) {
  if (start < end) must(sys(SYS_madvise, start, end - start, MADV_REMOVE), "clear shared memory");
}

void shared_copy_restore(void) {
  const Extent *extent = arena_address(ARENA_SHARED_EXTENTS), *last = extent + extent_count;
  const u8 *copy = arena_address(ARENA_SHARED_COPY);
  for (const Region *region = regions_from(0); region < regions_end(); region++) {
    if (!region->shared) continue;
    protect(region, PROT_READ | PROT_WRITE);
    u64 hole = region->start;
    for (; extent < last && extent->start < region->end; hole = extent++->end) {
      clear(hole, extent->start);
      copy_pages((u8 *)extent->start, copy, extent->end - extent->start);
      copy += extent->end - extent->start;
    }
    clear(hole, region->end);
    protect(region, region->protection);
  }
}
