#include "common/syscall_patches.h"

#include "common/regions.h"
#include "common/sites.h"

#define MAX_PATCHES 256
#define MAX_STUB_PAGES 32
#define SHORT_JUMP_LENGTH 2
#define OPCODE_SHORT_JUMP 0xeb
/* Stubs keep well away from the code, where the heap and other mappings grow, but within the 2 GiB of a jump. */
#define FURTHEST_STUB (1920UL << 20)
#define STUB_SEARCH_STEP (128UL << 20)

/* lea return_address(%rip), %rcx; movabs $syscall_patch_entry, %r11; jmp *%r11 */
typedef struct __attribute__((packed)) {
  u8 lea[3];
  int32_t distance;
  u8 movabs[2];
  u64 target;
  u8 jump[3];
} StubEnd;

_Static_assert(MAX_DISPLACED_BYTES + sizeof(StubEnd) <= STUB_SIZE, "a stub must fit its place");

typedef struct {
  SyscallPatchEntry entry;
  u8 replaced[JUMP_LENGTH + SHORT_JUMP_LENGTH];
} SyscallPatch;

typedef struct {
  u64 address, used;
} StubPage;

static const u8 syscall_bytes[SYSCALL_LENGTH] = {0x0f, 0x05};
static SyscallPatch patches[MAX_PATCHES];
static StubPage pages[MAX_STUB_PAGES];
static u64 count, page_count;

static bool is_displaced(const SyscallPatchEntry *entry) { return entry->kind == PATCH_SITE_DISPLACED; }
static u64 displaced_length(const SyscallPatchEntry *entry) {
  return is_displaced(entry) ? entry->address - entry->patch_site : 0;
}
/* A long nop must still do nothing when it is run, so it begins with a short jump over the jump to the stub. */
static u64 jump_offset(const SyscallPatchEntry *entry) { return entry->kind == PATCH_SITE_NOP ? SHORT_JUMP_LENGTH : 0; }
static u64 replaced_length(const SyscallPatchEntry *entry) { return jump_offset(entry) + JUMP_LENGTH; }

static bool depends_on_range(const SyscallPatchEntry *entry, u64 start, u64 end) {
  return overlaps(entry->patch_site, max(displaced_length(entry), entry->patch_site_length), start, end) ||
         overlaps(entry->address, SYSCALL_LENGTH, start, end) || overlaps(entry->stub, STUB_SIZE, start, end);
}

static void remove_patch(SyscallPatch *patch) {
  const SyscallPatchEntry *entry = &patch->entry;
  if (!is_displaced(entry)) code_write(entry->address, syscall_bytes, SYSCALL_LENGTH);
  code_write(entry->patch_site, patch->replaced, replaced_length(entry));
  count--;
  *patch = patches[count];
}

static void remove_patches_in(u64 start, u64 end) {
  for (u64 i = count; i--;)
    if (depends_on_range(&patches[i].entry, start, end)) remove_patch(patches + i);
}

void syscall_patches_remove_in(u64 start, u64 end) {
  remove_patches_in(start, end);
  for (u64 i = page_count; i--;) {
    if (!overlaps(pages[i].address, PAGE_SIZE, start, end)) continue;
    remove_patches_in(pages[i].address, pages[i].address + PAGE_SIZE);
    sys(SYS_munmap, pages[i].address, PAGE_SIZE);
    page_count--;
    pages[i] = pages[page_count];
  }
}

static StubPage *stub_page(u64 address) {
  for (StubPage *page = pages; page < pages + page_count; page++)
    if (page->address == address) return page;
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE;
  bool is_taken = region_at(address) || overlaps(address, PAGE_SIZE, AGENT_BASE, AGENT_END);
  if (page_count == MAX_STUB_PAGES || is_taken ||
      failed(sys(SYS_mmap, address, PAGE_SIZE, PROT_READ | PROT_EXEC, flags, -1)))
    return NULL;
  pages[page_count] = (StubPage){address, 0};
  return pages + page_count++;
}

u64 syscall_patch_find_stub_slot(u64 address) {
  if (count == MAX_PATCHES) return 0;
  u64 lowest = max(address, FURTHEST_STUB + STUB_SEARCH_STEP) - FURTHEST_STUB, highest = address + FURTHEST_STUB;
  for (const StubPage *page = pages; page < pages + page_count; page++)
    if (page->used < PAGE_SIZE && page->address >= lowest && page->address <= highest)
      return page->address + page->used;
  for (u64 place = highest - STUB_SEARCH_STEP; place >= lowest; place -= STUB_SEARCH_STEP) {
    const StubPage *page = stub_page(page_down(place));
    if (page && page->used < PAGE_SIZE) return page->address + page->used;
  }
  return 0;
}

static bool write_stub(const SyscallPatchEntry *entry) {
  StubPage *page = stub_page(page_down(entry->stub));
  if (!page || failed(sys(SYS_mprotect, page->address, PAGE_SIZE, PROT_READ | PROT_WRITE))) return false;
  code_writes++;
  StubEnd *end = (StubEnd *)(entry->stub + displaced_length(entry));
  memcpy((void *)entry->stub, (const void *)entry->patch_site, displaced_length(entry));
  int32_t distance = (int32_t)(entry->address + SYSCALL_LENGTH - (u64)end->movabs);
  *end = (StubEnd){{0x48, 0x8d, 0x0d}, distance, {0x49, 0xbb}, (u64)syscall_patch_entry, {0x41, 0xff, 0xe3}};
  page->used = max(page->used, entry->stub + STUB_SIZE - page->address);
  must(sys(SYS_mprotect, page->address, PAGE_SIZE, PROT_READ | PROT_EXEC), "protect code again");
  return true;
}

static bool has_site(u64 address, u64 size) {
  while (size--)
    if (site_at(address + size)) return true;
  return false;
}

bool syscall_patch_install(const SyscallPatchEntry *entry) {
  code_remove_replay_jumps_in(0, USER_SPACE_END);
  remove_patches_in(entry->address, entry->address + SYSCALL_LENGTH);
  remove_patches_in(entry->stub, entry->stub + STUB_SIZE);
  u8 found[SYSCALL_LENGTH];
  if (count == MAX_PATCHES || !traps_can_be_bypassed() || displaced_length(entry) > MAX_DISPLACED_BYTES ||
      has_site(entry->patch_site, max(displaced_length(entry), entry->patch_site_length)) ||
      !peek(found, entry->address, sizeof found) || memcmp(found, syscall_bytes, sizeof found) != 0 ||
      !write_stub(entry))
    return false;

  SyscallPatch *patch = patches + count++;
  patch->entry = *entry;
  memcpy(patch->replaced, (const void *)entry->patch_site, replaced_length(entry));
  u64 jump = entry->patch_site + jump_offset(entry);
  u8 patch_site[sizeof patch->replaced] = {OPCODE_SHORT_JUMP, entry->patch_site_length - SHORT_JUMP_LENGTH};
  *(Jump *)(patch_site + jump_offset(entry)) = (Jump){OPCODE_JUMP, (int32_t)(entry->stub - jump - JUMP_LENGTH)};
  code_write(entry->patch_site, patch_site, replaced_length(entry));
  u8 short_jump[] = {OPCODE_SHORT_JUMP, (u8)(jump - entry->address - SHORT_JUMP_LENGTH)};
  if (!is_displaced(entry)) code_write(entry->address, short_jump, sizeof short_jump);
  return true;
}

void syscall_patches_hide(u8 *copy, u64 address, u64 size) {
  for (const SyscallPatch *patch = patches; patch < patches + count; patch++) {
    code_overlay(copy, address, size, patch->entry.patch_site, patch->replaced, replaced_length(&patch->entry));
    code_overlay(copy, address, size, patch->entry.address, syscall_bytes, SYSCALL_LENGTH);
  }
}

static SyscallPatch *patch_containing(u64 pc) {
  for (SyscallPatch *patch = patches; patch < patches + count; patch++) {
    const SyscallPatchEntry *entry = &patch->entry;
    if (pc - entry->stub < STUB_SIZE || (!is_displaced(entry) && pc == entry->patch_site + jump_offset(entry)))
      return patch;
  }
  return NULL;
}

bool syscall_patches_contain(u64 pc) { return patch_containing(pc) != NULL; }

bool syscall_patches_back_out(Context *context) {
  u64 *pc = &context->registers.rip;
  SyscallPatch *patch = patch_containing(*pc);
  if (!patch) return false;
  const SyscallPatchEntry *entry = &patch->entry;
  *pc = is_displaced(entry) ? min(entry->patch_site + (*pc - entry->stub), entry->address) : entry->address;
  remove_patch(patch);
  return true;
}
