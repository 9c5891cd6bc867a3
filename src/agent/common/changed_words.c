/* See fingerprint.h. */
#include "common/fingerprint.h"
#include "common/sites.h"

#define WORDS_PER_PAGE (PAGE_SIZE / sizeof(u64))

typedef struct {
  u64 address, changes;
  u64 words[WORDS_PER_PAGE];
} PageCopy;

static u64 count;

static PageCopy *copies(void) { return arena_address(ARENA_PAGE_COPIES); }

void changed_words_reset(void) { count = 0; }

void changed_words_copy(u64 page) {
  /* In code, a stub would compare the agent's own changes. */
  if (count == MAX_COPIED_PAGES || program_protection(page) != (PROT_READ | PROT_WRITE)) return;
  if (!arena_try_to_grow(ARENA_PAGE_COPIES, (count + 1) * sizeof(PageCopy))) return;
  PageCopy *copy = copies() + count;
  copy->address = page;
  if (peek(copy->words, page, PAGE_SIZE)) count++;
}

/* What returned functions have left below the stack pointer changes all the time, and tells little. */
static bool has_changed(const PageCopy *copy, u64 index, u64 sp) {
  u64 address = copy->address + index * sizeof(u64);
  return copy->words[index] != *(const u64 *)address && sp - RED_ZONE - 1 - address >= PAGE_SIZE;
}

static u64 count_changes(const PageCopy *copy, u64 sp) {
  u64 changes = 0;
  if (memcmp(copy->words, (const void *)copy->address, PAGE_SIZE) == 0) return 0;
  for (u64 i = 0; i < WORDS_PER_PAGE; i++) changes += has_changed(copy, i, sp);
  return changes;
}

/* Takes `share` of the page's changed words, evenly spread. */
static u64 take(const PageCopy *copy, u64 share, WordEntry *words, u64 sp) {
  u64 taken = 0;
  for (u64 i = 0, seen = 0; i < WORDS_PER_PAGE && taken < share; i++) {
    u64 address = copy->address + i * sizeof(u64);
    if (has_changed(copy, i, sp) && seen++ * share >= taken * copy->changes)
      words[taken++] = (WordEntry){address, *(const u64 *)address};
  }
  return taken;
}

static u64 total_with_share(u64 share) {
  u64 total = 0;
  for (const PageCopy *copy = copies(); copy < copies() + count; copy++) total += min(copy->changes, share);
  return total;
}

/* A counter is often alone on its page, so no page gets more than its share. */
u64 changed_words_find(WordEntry *words, u64 room, u64 sp) {
  u64 kept = 0, share = room, taken = 0;
  for (PageCopy *copy = copies(); copy < copies() + count; copy++) {
    copy->changes = count_changes(copy, sp);
    if (copy->changes && kept < room) memmove(copies() + kept++, copy, sizeof *copy);
  }
  count = kept;
  while (total_with_share(share) > room) share--;
  for (const PageCopy *copy = copies(); copy < copies() + count; copy++)
    taken += take(copy, min(copy->changes, share), words + taken, sp);
  return taken;
}
