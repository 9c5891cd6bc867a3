/*
 * Counts the traps at each `syscall` instruction that has a patch site, and patches those that trap often
 * (common/syscall_patches.h).
 */
#include "common/syscall_patches.h"
#include "record/threads.h"

typedef struct {
  SyscallPatchEntry entry;
  u64 traps;
} Candidate;

u32 hot_after;
static u64 count;

static Candidate *end_of_candidates(void) { return (Candidate *)arena_address(ARENA_CANDIDATES) + count; }

static Candidate *first_from(u64 address) {
  return FIRST_WHERE((Candidate *)arena_address(ARENA_CANDIDATES), end_of_candidates(), it->entry.address >= address);
}

void hot_calls_add(const SyscallPatchEntry *entries, u64 added) {
  if (!added) return;
  arena_grow(ARENA_CANDIDATES, (count + added) * sizeof(Candidate));
  Candidate *place = first_from(entries->address);
  memmove(place + added, place, (u64)(end_of_candidates() - place) * sizeof *place);
  for (u64 i = 0; i < added; i++) place[i] = (Candidate){entries[i], 0};
  count += added;
}

void hot_calls_remove_in(u64 start, u64 length) {
  u64 end = min(start, USER_SPACE_END) + page_up(min(length, USER_SPACE_END));
  syscall_patches_remove_in(start, end);
  Candidate *from = first_from(start), *to = first_from(end);
  if (from == to) return;
  memmove(from, to, (u64)(end_of_candidates() - to) * sizeof *to);
  count -= (u64)(to - from);
}

/* A patch site may lie on another page than its `syscall`, and the program may have remapped that page since. */
static bool is_same_fixed_code(const SyscallPatchEntry *entry) {
  const Region *region = region_at(entry->address);
  return region && region->file && region->protection == (PROT_READ | PROT_EXEC) &&
         entry->patch_site >= region->start &&
         max(entry->patch_site + entry->patch_site_length, entry->address + SYSCALL_LENGTH) <= region->end;
}

void hot_calls_note_trap(u64 address) {
  parallel_lock();
  Candidate *candidate = first_from(address);
  if (candidate == end_of_candidates() || candidate->entry.address != address) return;
  candidate->traps++;
  if (candidate->traps != hot_after || !is_same_fixed_code(&candidate->entry)) return;
  SyscallPatchEntry entry = candidate->entry;
  entry.stub = syscall_patch_find_stub_slot(address);
  if (entry.stub && syscall_patch_install(&entry)) log_chunk(CHUNK_SYSCALL_PATCH, &entry, sizeof entry, NULL, 0);
}
