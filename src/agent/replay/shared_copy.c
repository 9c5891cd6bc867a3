/*
 * A fork copies all but shared memory. So a process that is kept as a checkpoint holds a private copy of that, and a
 * process made from it writes the copy back. That disturbs no other process, as of all the copies of the nodes that
 * share the memory, only one set is ever running.
 */
#include <unistd.h>

#include "common/regions.h"
#include "replay/replay.h"

typedef enum { SAVE, RESTORE } Direction;

/* The copy of one mapping. Behind it lies a byte for each page, which says whether that was outside a hole. */
typedef struct {
  u8 *shared, *copy, *had_data;
} Pair;

/* Pages that are the same stay shared with other checkpoints, or untouched. */
static void copy_page(Pair pair, u64 at, Direction direction) {
  u8 *to = direction == SAVE ? pair.copy : pair.shared, *from = direction == SAVE ? pair.shared : pair.copy;
  if (memcmp(to + at, from + at, PAGE_SIZE) != 0) memcpy(to + at, from + at, PAGE_SIZE);
}

static void copy_data(Pair pair, u64 from, u64 to, Direction direction) {
  for (u64 at = from; at < to; at += PAGE_SIZE) copy_page(pair, at, direction);
  if (direction == SAVE) memset(pair.had_data + from / PAGE_SIZE, true, (to - from) / PAGE_SIZE);
}

/* Reading a hole would fill it, and databases map many gigabytes of them. */
static void copy_hole(Pair pair, u64 from, u64 to, Direction direction) {
  if (direction == SAVE) sys(SYS_madvise, pair.copy + from, to - from, MADV_DONTNEED);
  for (u64 at = from; direction == RESTORE && at < to; at += PAGE_SIZE)
    if (pair.had_data[at / PAGE_SIZE]) copy_page(pair, at, direction);
}

static void copy_shared(Direction direction) {
  u64 used = 0;
  for (const Region *region = regions_from(0); region < regions_end(); region++) {
    if (!region->shared) continue;
    u64 size = region->end - region->start, marks = page_up(size / PAGE_SIZE);
    u8 *copy = (u8 *)arena_grow(ARENA_SHARED_COPY, used + size + marks) + used;
    Pair pair = {(u8 *)region->start, copy, copy + size};
    if (direction == SAVE) sys(SYS_madvise, pair.had_data, marks, MADV_DONTNEED);
    must(sys(SYS_mprotect, pair.shared, size, PROT_READ | PROT_WRITE), "copy shared memory");
    for (u64 data, hole = 0; hole < size;) {
      data = shared_files_seek(region, hole, SEEK_DATA);
      copy_hole(pair, hole, data, direction);
      hole = shared_files_seek(region, data, SEEK_HOLE);
      copy_data(pair, data, hole, direction);
    }
    must(sys(SYS_mprotect, pair.shared, size, region->protection), "copy shared memory");
    used += size + marks;
  }
}

void shared_copy_save(void) { copy_shared(SAVE); }
void shared_copy_restore(void) { copy_shared(RESTORE); }
