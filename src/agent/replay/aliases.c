/*
 * Second, writable mappings of watched pages, through which trampolines.c writes without a fault. A page with an alias
 * is shared memory, so the process must never fork afterwards.
 */
#include "common/sites.h"
#include "replay/replay.h"

#define MAX_ALIASES 64

static u64 pages[MAX_ALIASES], count;

static u8 *alias_of(u64 page) {
  u64 index = 0;
  while (index < count && pages[index] != page) index++;
  u8 *alias = (u8 *)arena_address(ARENA_ALIASES) + index * PAGE_SIZE;
  if (index < count) return alias;
  int flags = MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED;
  if (count == MAX_ALIASES || failed(sys(SYS_mmap, alias, PAGE_SIZE, PROT_READ | PROT_WRITE, flags, -1)) ||
      !peek(alias, page, PAGE_SIZE))
    return NULL;
  /* With an old size of zero, mremap maps the same memory once more. */
  must(sys(SYS_mremap, alias, 0, PAGE_SIZE, MREMAP_MAYMOVE | MREMAP_FIXED, page), "map a page twice");
  must(sys(SYS_mprotect, page, PAGE_SIZE, real_protection(page)), "protect a watched page");
  pages[count++] = page;
  return alias;
}

bool aliases_write(u64 address, const void *bytes, u64 size) {
  u8 *alias = alias_of(page_down(address));
  if (alias) memcpy(alias + address % PAGE_SIZE, bytes, size);
  return alias != NULL;
}

void aliases_refuse_change(u64 start, u64 end) {
  for (u64 i = 0; i < count; i++)
    if (overlaps(pages[i], PAGE_SIZE, start, end)) fatal("change a page that is mapped twice", 0);
}
