#include "common/sites.h"

#include "common/regions.h"
#include "common/syscall_patches.h"

static u64 count;
/* The last address that turned out to have no site. Replay asks about the same one several times after each call. */
static u64 last_miss;
u64 code_writes;

int program_protection(u64 page) {
  const Region *region = region_at(page);
  return region ? region->protection : PROT_NONE;
}

int (*real_protection)(u64 page) = program_protection;

static void remove_nothing(u64 start, u64 end) {
  (void)start;
  (void)end;
}

void (*code_remove_replay_jumps_in)(u64 start, u64 end) = remove_nothing;
void (*code_hide_replay_jumps)(u8 *copy, u64 address, u64 size);

void code_overlay(u8 *copy, u64 address, u64 size, u64 from, const u8 *bytes, u64 length) {
  for (u64 i = 0; i < length; i++)
    if (from + i - address < size) copy[from + i - address] = bytes[i];
}

void code_remove_jumps_in(u64 start, u64 end) {
  syscall_patches_remove_in(start, end);
  code_remove_replay_jumps_in(start, end);
}

static Site *end_of_sites(void) { return (Site *)arena_address(ARENA_SITES) + count; }

static Site *first_from(u64 address) {
  return FIRST_WHERE((Site *)arena_address(ARENA_SITES), end_of_sites(), it->entry.address >= address);
}

static Site *find(u64 address) {
  if (address == last_miss) return NULL;
  Site *site = first_from(address);
  if (site < end_of_sites() && site->entry.address == address) return site;
  last_miss = address;
  return NULL;
}

const Site *site_at(u64 address) { return find(address); }

void code_write(u64 address, const u8 *bytes, u64 size) {
  code_remove_replay_jumps_in(address, address + size);
  code_writes++;
  for (u64 page = page_down(address); page < address + size; page += PAGE_SIZE) {
    u64 from = max(page, address), to = min(page + PAGE_SIZE, address + size);
    must(sys(SYS_mprotect, page, PAGE_SIZE, PROT_READ | PROT_WRITE), "make code writable");
    memcpy((void *)from, bytes + (from - address), to - from);
    must(sys(SYS_mprotect, page, PAGE_SIZE, real_protection(page)), "protect code again");
  }
}

static void write_code_byte(u64 address, u8 byte) { code_write(address, &byte, 1); }

void site_disarm(u64 address) {
  const Site *site = find(address);
  if (site) write_code_byte(address, site->original);
}

void site_arm(u64 address) {
  if (find(address)) write_code_byte(address, OPCODE_INT3);
}

void site_add(u64 address, enum SiteUse use) {
  Site *site = find(address);
  if (!site) {
    u8 original;
    if (!region_at(address)) return;
    code_remove_jumps_in(address, address + 1);
    if (!peek(&original, address, 1)) return;
    arena_grow(ARENA_SITES, (count + 1) * sizeof *site);
    site = first_from(address);
    memmove(site + 1, site, (u64)(end_of_sites() - site) * sizeof *site);
    count++;
    last_miss = 0;
    *site = (Site){.entry.address = address, .original = original};
    write_code_byte(address, OPCODE_INT3);
  }
  site->uses |= use;
}

void site_remove(u64 address, enum SiteUse use) {
  Site *site = find(address);
  if (!site) return;
  site->uses &= ~use;
  if (site->uses) return;
  write_code_byte(address, site->original);
  sites_forget(address, address + 1);
}

void sites_add_instructions(const SiteEntry *entries, u64 entry_count) {
  for (const SiteEntry *entry = entries; entry < entries + entry_count; entry++) {
    site_add(entry->address, SITE_INSTRUCTION);
    Site *site = find(entry->address);
    if (site) site->entry = *entry;
  }
}

SiteEntry generated_site_at(u64 address) {
  const Region *region = region_at(address);
  u8 code[3] = {0};
  if (region && region->backing == BACKING_ANONYMOUS) sites_read_original(code, address, sizeof code);
  if (code[0] != 0x0f) return (SiteEntry){0};
  if (code[1] == 0xa2) return (SiteEntry){.address = address, .instruction = INSTRUCTION_CPUID, .length = 2};
  if (code[1] == 0x31) return (SiteEntry){.address = address, .instruction = INSTRUCTION_RDTSC, .length = 2};
  if (code[1] == 0x01 && code[2] == 0xd0)
    return (SiteEntry){.address = address, .instruction = INSTRUCTION_XGETBV, .length = 3};
  return (SiteEntry){0};
}

void sites_forget(u64 start, u64 end) {
  Site *from = first_from(start), *to = first_from(end);
  if (from == to) return;
  memmove(from, to, (u64)(end_of_sites() - to) * sizeof *to);
  count -= (u64)(to - from);
}

void sites_remove_all(enum SiteUse use) {
  for (Site *site = end_of_sites(); site-- > first_from(0);) site_remove(site->entry.address, use);
}

u64 sites_read_original(u8 *to, u64 address, u64 size) {
  size = readable_prefix(address, size);
  memcpy(to, (const void *)address, size);
  for (Site *site = first_from(address); site < end_of_sites() && site->entry.address < address + size; site++)
    to[site->entry.address - address] = site->original;
  syscall_patches_hide(to, address, size);
  if (code_hide_replay_jumps) code_hide_replay_jumps(to, address, size);
  return size;
}
