/*
 * Watchpoints. A page that holds watched bytes is write-protected. Before the program or a replayed call changes it, it
 * is unprotected, and a copy is taken. When it is protected again, its watched bytes are compared with the copy. So the
 * debugger hears only of real changes, and never of a write to other bytes on the page.
 */
#include "common/sites.h"
#include "replay/conditions.h"

typedef struct Page {
  WatchedPage watched;
  bool is_unprotected, was_readable;
  struct Page *next; /* In the list of unprotected pages, or of free ones. */
  u8 before[PAGE_SIZE];
} Page;

static u64 count, allocated;
static Page *unprotected_pages, *free_pages;

static Page **index_end(void) { return (Page **)arena_address(ARENA_WATCH_INDEX) + count; }

static Page **first_from(u64 address) {
  return FIRST_WHERE((Page **)arena_address(ARENA_WATCH_INDEX), index_end(), (*it)->watched.address >= address);
}

static Page *find(u64 address) {
  Page **slot = first_from(address);
  return slot < index_end() && (*slot)->watched.address == address ? *slot : NULL;
}

static int protection_under_watch(u64 address) {
  const Page *page = find(address);
  int protection = program_protection(address);
  bool is_protected = (page && !page->is_unprotected) || conditions_guard(address);
  if (!is_protected || !(protection & PROT_WRITE)) return protection;
  return (protection & ~PROT_WRITE) | PROT_READ;
}

void watch_start(void) { real_protection = protection_under_watch; }

static void update_protection(u64 address) {
  if (!(program_protection(address) & PROT_WRITE)) return;
  must(sys(SYS_mprotect, address, PAGE_SIZE, protection_under_watch(address)),
       "protect a watched page; if there are very many, raise vm.max_map_count");
}

static bool watches_nothing(const WatchedPage *watched) {
  for (u64 i = 0; i < sizeof watched->bits; i++)
    if (watched->bits[i]) return false;
  return true;
}

static Page *allocate(void) {
  Page *page = free_pages;
  if (page) {
    free_pages = page->next;
  } else {
    page = (Page *)arena_grow(ARENA_WATCH_PAGES, (allocated + 1) * sizeof *page) + allocated;
    allocated++;
  }
  page->is_unprotected = false;
  return page;
}

void watch_set(const WatchedPage *watched) {
  arena_grow(ARENA_WATCH_INDEX, (count + 1) * sizeof(Page *));
  Page **slot = first_from(watched->address), *page = find(watched->address);
  if (!watches_nothing(watched)) {
    if (!page) {
      memmove(slot + 1, slot, (u64)(index_end() - slot) * sizeof *slot);
      count++;
      page = allocate();
      *slot = page;
    }
    page->watched = *watched;
  } else if (page) {
    count--;
    memmove(slot, slot + 1, (u64)(index_end() - slot) * sizeof *slot);
    page->next = free_pages;
    free_pages = page;
  }
  update_protection(watched->address);
}

void watch_clear(void) {
  while (count) watch_set(&(WatchedPage){.address = index_end()[-1]->watched.address});
}

void watch_restore_protection(void) {
  for (Page **slot = first_from(0); slot < index_end(); slot++) update_protection((*slot)->watched.address);
}

static void unprotect_page(Page *page) {
  u64 address = page->watched.address;
  page->was_readable = program_protection(address) != PROT_NONE && peek(page->before, address, PAGE_SIZE);
  page->is_unprotected = true;
  page->next = unprotected_pages;
  unprotected_pages = page;
  update_protection(address);
}

void watch_unprotect(u64 start, u64 end) {
  for (Page **slot = first_from(page_down(start)); slot < index_end() && (*slot)->watched.address < end; slot++)
    if (!(*slot)->is_unprotected) unprotect_page(*slot);
}

bool watch_protects(u64 address) {
  const Page *page = find(page_down(address));
  return page && !page->is_unprotected && program_protection(page->watched.address) & PROT_WRITE;
}

bool watch_handle_fault(u64 address) {
  if (!watch_protects(address)) return false;
  unprotect_page(find(page_down(address)));
  return true;
}

bool watch_ignores(u64 address, const u8 *bytes, u64 size) {
  const u8 *bits = find(page_down(address))->watched.bits;
  u8 old;
  for (u64 i = 0, at = address % PAGE_SIZE; i < size; i++, at++)
    if (bits[at / 8] >> at % 8 & 1 && (!peek(&old, address + i, 1) || old != bytes[i])) return false;
  return true;
}

static void compare(const Page *page, u64 *start, u64 *end) {
  u64 address = page->watched.address;
  const u8 *now = (const u8 *)address;
  bool readable = program_protection(address) != PROT_NONE && readable_prefix(address, 1);
  if (!readable && !page->was_readable) return;
  bool all = readable != page->was_readable;
  for (u64 word = 0; word < PAGE_SIZE; word += sizeof(u64)) {
    u8 bits = page->watched.bits[word / sizeof(u64)];
    if (!bits || (!all && *(const u64 *)(now + word) == *(const u64 *)(page->before + word))) continue;
    for (u64 byte = word; bits; byte++, bits >>= 1) {
      if (!(bits & 1) || (!all && now[byte] == page->before[byte])) continue;
      *start = min(*start, address + byte);
      *end = max(*end, address + byte + 1);
    }
  }
}

bool watch_reprotect(StopReport *report) {
  u64 start = ~0UL, end = 0;
  for (; unprotected_pages; unprotected_pages = unprotected_pages->next) {
    compare(unprotected_pages, &start, &end);
    unprotected_pages->is_unprotected = false;
    update_protection(unprotected_pages->watched.address);
  }
  report->changed_start = end ? start : 0;
  report->changed_end = end;
  return end != 0;
}
