#include "common/regions.h"

static u64 count;

static Region *all(void) { return arena_address(ARENA_REGIONS); }

static u64 index_from(u64 address) { return (u64)(FIRST_WHERE(all(), all() + count, it->end > address) - all()); }

static void insert(u64 index, Region region) {
  Region *slot = (Region *)arena_grow(ARENA_REGIONS, (count + 1) * sizeof region) + index;
  memmove(slot + 1, slot, (count - index) * sizeof region);
  count++;
  *slot = region;
}

static void erase(u64 from, u64 to) {
  memmove(all() + from, all() + to, (count - to) * sizeof(Region));
  count -= to - from;
}

/* Makes `address` a boundary, and returns the index of the first region from there on. */
static u64 split(u64 address) {
  u64 index = index_from(address);
  if (index == count || all()[index].start >= address) return index;
  insert(index, all()[index]);
  all()[index].end = all()[index + 1].start = address;
  return index + 1;
}

static void merge_with_previous(u64 index) {
  if (index == 0 || index >= count) return;
  Region *before = all() + index - 1, *after = before + 1;
  if (before->end != after->start || before->file != after->file || before->protection != after->protection ||
      before->backing != after->backing || before->shared != after->shared || before->origin != after->origin ||
      before->is_stack != after->is_stack)
    return;
  before->end = after->end;
  erase(index, index + 1);
}

void regions_remove(u64 start, u64 end) {
  u64 from = split(start);
  erase(from, split(end));
}

void regions_add(Region region) {
  regions_remove(region.start, region.end);
  u64 index = index_from(region.start);
  insert(index, region);
  merge_with_previous(index + 1);
  merge_with_previous(index);
}

void regions_protect(u64 start, u64 end, u8 protection) {
  u64 from = split(start), to = split(end);
  for (u64 index = from; index < to; index++) all()[index].protection = protection;
  for (u64 index = to + 1; index-- > from;) merge_with_previous(index);
}

void regions_move(u64 start, u64 end, u64 destination) {
  for (const Region *next = regions_from(start); next < regions_end() && next->start < end;
       next = regions_from(start)) {
    Region moved = *next;
    u64 from = max(moved.start, start), to = min(moved.end, end);
    regions_remove(from, to);
    moved.start = from - start + destination;
    moved.end = to - start + destination;
    if (moved.file) moved.origin += destination - start;
    regions_add(moved);
  }
}

const Region *regions_from(u64 address) { return all() + index_from(address); }
const Region *regions_end(void) { return all() + count; }

const Region *region_at(u64 address) {
  const Region *region = regions_from(address);
  return region < regions_end() && region->start <= address ? region : NULL;
}

void regions_visit_writable(u64 start, u64 end, PagesVisitor visit) {
  for (const Region *region = regions_from(start); region < regions_end() && region->start < end; region++)
    if (region->protection & PROT_WRITE) visit(max(start, region->start), min(end, region->end));
}
