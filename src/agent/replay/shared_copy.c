/*
 * A fork copies all but shared memory. So a process that is kept as a checkpoint holds a private copy of that, and a
 * process made from it writes the copy back. That disturbs no other process, as of all the copies of the nodes that
 * share the memory, only one set is ever running.
 */
#include "common/regions.h"
#include "replay/replay.h"

typedef enum { SAVE, RESTORE } Direction;

static void copy_shared(Direction direction) {
  u64 used = 0;
  for (const Region *region = regions_from(0); region < regions_end(); region++) {
    if (!region->shared) continue;
    u64 size = region->end - region->start;
    u8 *copy = (u8 *)arena_grow(ARENA_SHARED_COPY, used + size) + used, *shared = (u8 *)region->start;
    u8 *to = direction == SAVE ? copy : shared, *from = direction == SAVE ? shared : copy;
    must(sys(SYS_mprotect, shared, size, PROT_READ | PROT_WRITE), "copy shared memory");
    /* Pages that are the same stay shared with other checkpoints, or untouched. */
    for (u64 at = 0; at < size; at += PAGE_SIZE)
      if (memcmp(to + at, from + at, PAGE_SIZE) != 0) memcpy(to + at, from + at, PAGE_SIZE);
    must(sys(SYS_mprotect, shared, size, region->protection), "copy shared memory");
    used += size;
  }
}

void shared_copy_save(void) { copy_shared(SAVE); }
void shared_copy_restore(void) { copy_shared(RESTORE); }
