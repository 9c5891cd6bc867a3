/* The calls that change the address space. Each is logged as chunks that say what changed. */
#include <asm/prctl.h>
#include <linux/magic.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statfs.h>

#include "common/sites.h"
#include "record/preemption.h"
#include "record/sharing.h"

#define STACK_GUARD_GAP (1UL << 20)
#define DEV_ZERO 0x105
#define MAP_DROPPABLE_ 8

static u64 stack_bottom, stack_top;

static void log_range(u32 kind, u64 address, u64 length, u64 operand) {
  log_chunk(kind, &(RangeChunk){address, length, operand}, sizeof(RangeChunk), NULL, 0);
}

void memory_note_mapping(Region region, bool has_contents) {
  MapChunk chunk = {
      .address = region.start,
      .length = region.end - region.start,
      .offset = region.file ? region.start - region.origin : 0,
      .protection = region.protection,
      .backing = region.file ? BACKING_ANONYMOUS : region.backing,
      .sharing = region.shared ? SHARING_TURNS : SHARING_NONE,
      .file = region.file,
  };
  log_chunk(CHUNK_MAP, &chunk, sizeof chunk, NULL, 0);
  if (has_contents) log_nonblank_pages(chunk.address, chunk.length);
  regions_add(region);
}

static void remove_regions(u64 start, u64 end) {
  for (const Region *region; (region = regions_from(start)) < regions_end() && region->start < end;) {
    u64 shared_file = region->shared ? region->file : 0;
    regions_remove(start, min(region->end, end));
    if (shared_file) sharing_remove_if_unmapped(shared_file);
  }
  sites_forget(start, end);
}

void memory_note_unmapped(u64 address, u64 length) {
  log_range(CHUNK_UNMAP, address, length, 0);
  remove_regions(address, address + length);
}

/* The call is still made, as the program needs its mappings followed after a cut too. */
static void cut_at(u32 number) { log_cut(CUT_UNCAPTURED_CALL, number); }

static bool is_device(int fd) {
  struct stat status = {0};
  struct statfs system = {0};
  sys(SYS_fstat, fd, &status);
  sys(SYS_fstatfs, fd, &system);
  return S_ISBLK(status.st_mode) || S_ISSOCK(status.st_mode) || system.f_type == ANON_INODE_FS_MAGIC ||
         (S_ISCHR(status.st_mode) && status.st_rdev != DEV_ZERO);
}

bool memory_is_shared(void) {
  for (const Region *region = regions_from(0); region < regions_end(); region++)
    if (region->shared) return true;
  return false;
}

/* A sanitizer reserves all the addresses that it has no use for. Those of the agent are as good as reserved. */
static i64 reserve_around_agent(u64 address, u64 length, int flags) {
  i64 result = address < AGENT_BASE ? memory_map(address, AGENT_BASE - address, PROT_NONE, flags, -1, 0) : 0;
  if (!failed(result) && address + length > AGENT_END)
    result = memory_map(AGENT_END, address + length - AGENT_END, PROT_NONE, flags, -1, 0);
  return failed(result) ? result : (i64)address;
}

i64 memory_map(u64 address, u64 length, int protection, int flags, int fd, u64 offset) {
  Region region = {
      .start = address,
      .end = address + page_up(length),
      .protection = protection & ACCESS_BITS,
      .backing = BACKING_ANONYMOUS,
      .shared = flags & MAP_SHARED,
      .is_stack = flags & MAP_STACK,
  };
  if ((flags & MAP_TYPE) == MAP_DROPPABLE_) return -EINVAL; /* As on older kernels. */
  if (touches_agent(address, length)) {
    if (flags & MAP_FIXED && flags & MAP_ANONYMOUS && protection == PROT_NONE)
      return reserve_around_agent(address, length, flags);
    if (flags & (MAP_FIXED | MAP_FIXED_NOREPLACE)) return -ENOMEM;
    address = 0;
  }
  if (!(flags & MAP_ANONYMOUS)) {
    region.file = channels_file(fd);
    if (region.file) {
      region.backing = BACKING_FILE;
      region.origin = address - offset;
      region.shared = region.shared && mapped_file_may_change(fd);
    }
    if (is_device(fd) || (region.file && mapped_file_would_alias(&region, flags & MAP_FIXED))) cut_at(SYS_mmap);
  }
  bool is_shared_file = region.file && region.shared;
  if (is_shared_file) sharing_add(region.file, mapped_file_is_writable(fd));
  if (flags & MAP_FIXED || (address && !region_at(address))) hot_calls_remove_in(address, length);
  i64 result = sys(SYS_mmap, address, length, protection, flags, fd, offset);
  if (failed(result) && is_shared_file) sharing_remove_if_unmapped(region.file);
  if (failed(result)) return result;
  region.start = (u64)result;
  region.end = region.start + page_up(length);
  if (is_shared_file) sites_forget(region.start, region.end);
  else remove_regions(region.start, region.end);
  if (region.file) mapped_file_note(region, fd, offset, flags & MAP_SHARED);
  else memory_note_mapping(region, false);
  dirty_pages_note_mapping(region.start, region.end, protection);
  generated_code_note_mapping(region.start, region.end, region.file ? PROT_NONE : protection);
  return result;
}

i64 memory_unmap(u64 address, u64 length) {
  hot_calls_remove_in(address, length);
  i64 result = touches_agent(address, length) ? -EINVAL : sys(SYS_munmap, address, length);
  if (!failed(result)) memory_note_unmapped(address, page_up(length));
  return result;
}

static void note_protection(u64 start, u64 end, int protection) {
  log_range(CHUNK_PROTECT, start, end - start, protection & ACCESS_BITS);
  regions_protect(start, end, protection & ACCESS_BITS);
  dirty_pages_note_mapping(start, end, protection);
  generated_code_note_mapping(start, end, protection);
}

static bool stops_before(u32 number, u64 address, u64 end, int operand) {
  i64 result = sys(number, address, end - address, operand);
  return failed(result) && (number != SYS_madvise || result != -ENOMEM);
}

u64 memory_changed_prefix(u32 number, u64 address, u64 length, int operand) {
  if (address > USER_SPACE_END || length > USER_SPACE_END) return 0;
  typedef u8 Page[PAGE_SIZE];
  Page *first = (Page *)address, *last = (Page *)(address + page_up(length));
  return (u64)FIRST_WHERE(first, last, stops_before(number, address, (u64)(it + 1), operand)) - address;
}

static i64 protect(u64 address, u64 length, int protection) {
  if (touches_agent(address, length)) return -ENOMEM;
  hot_calls_remove_in(address, length);
  i64 result = sys(SYS_mprotect, address, length, protection);
  length = failed(result) ? memory_changed_prefix(SYS_mprotect, address, length, protection) : page_up(length);
  bool is_whole_stack = protection & PROT_GROWSDOWN && address >= stack_bottom;
  if (length) note_protection(is_whole_stack ? stack_bottom : address, address + length, protection);
  return result;
}

static i64 remap(const Call *call) {
  u64 from = call->arguments[0], old = page_up(call->arguments[1]), new = page_up(call->arguments[2]);
  const Region *source = region_at(from);
  if (!source) return -EFAULT;
  Region grown = *source;
  u64 other_flags = call->arguments[3] & ~(u64)(MREMAP_MAYMOVE | MREMAP_FIXED);
  if (other_flags) return refuse_call(call, other_flags, EINVAL);
  /* With no old size it maps the same memory once more. */
  if (grown.file ? grown.protection & PROT_EXEC : !old && grown.shared) cut_at(SYS_mremap);
  if (call->arguments[3] & MREMAP_FIXED && touches_agent(call->arguments[4], new)) return -ENOMEM;
  hot_calls_remove_in(from, old);
  if (call->arguments[3] & MREMAP_FIXED) hot_calls_remove_in(call->arguments[4], new);
  i64 result = make_call(call);
  if (failed(result)) return result;
  u64 to = (u64)result;
  if (new < old) memory_note_unmapped(from + new, old - new);
  if (to != from && old) {
    log_range(CHUNK_MOVE, from, min(old, new), to);
    regions_move(from, from + min(old, new), to);
  }
  grown.start = to + old;
  grown.end = to + new;
  if (grown.file) grown.origin += to - from;
  if (new > old) memory_note_mapping(grown, grown.file);
  dirty_pages_note_mapping(to, to + new, grown.protection);
  return result;
}

/* Replay maps in one piece all that the kernel would let the stack grow into. */
static void log_stack_range(u8 protection) {
  struct rlimit limit = {0};
  sys(SYS_getrlimit, RLIMIT_STACK, &limit);
  u64 bottom = stack_top - page_down(min(limit.rlim_cur, MAX_STACK));
  for (const Region *below = regions_from(bottom); below < regions_end() && below->start < stack_bottom; below++)
    bottom = below->end + STACK_GUARD_GAP;
  if (bottom >= stack_bottom) return;
  hot_calls_remove_in(bottom, stack_bottom - bottom);
  Region added = {.start = bottom, .end = stack_bottom, .protection = protection, .backing = BACKING_STACK};
  added.is_stack = true;
  memory_note_mapping(added, false);
  stack_bottom = bottom;
}

u64 memory_stack_bottom_above(u64 address) {
  const Region *above = regions_from(address);
  if (above == regions_end() || above->backing != BACKING_STACK) return 0;
  typedef u8 Page[PAGE_SIZE];
  /* This `msync` does nothing, but fails if a part of the range is not mapped. */
  return (u64)FIRST_WHERE((Page *)page_down(address), (Page *)stack_top,
                          !failed(sys(SYS_msync, it, stack_top - (u64)it, MS_ASYNC)));
}

void memory_start(u64 heap, u64 top, bool executable_stack) {
  heap_start(heap);
  stack_bottom = stack_top = top;
  log_stack_range(PROT_READ | PROT_WRITE);
  if (executable_stack) protect(top - PAGE_SIZE, PAGE_SIZE, ACCESS_BITS | PROT_GROWSDOWN);
}

static i64 change_limit(const Call *call) {
  const u64 *a = call->arguments + (call->number == SYS_prlimit64);
  bool is_own = call->number == SYS_setrlimit || !call->arguments[0] || (i64)call->arguments[0] == sys(SYS_getpid);
  struct rlimit limit;
  if (is_own && (int)a[0] == RLIMIT_FSIZE && a[1] && peek(&limit, a[1], sizeof limit))
    log_prepare_for_size_limit(limit.rlim_cur);
  i64 result = make_call(call);
  log_stack_range((u8)program_protection(stack_top - PAGE_SIZE));
  return result;
}

i64 memory_call(const Call *call) {
  const u64 *a = call->arguments;
  i64 result;
  switch (call->number) {
  case SYS_brk:
    return heap_move_break(a[0]);
  case SYS_mmap:
    return memory_map(a[0], a[1], (int)a[2], (int)a[3], (int)a[4], a[5]);
  case SYS_munmap:
    return memory_unmap(a[0], a[1]);
  case SYS_mprotect:
    return protect(a[0], a[1], (int)a[2]);
  case SYS_mremap:
    return remap(call);
  case SYS_madvise:
    return advice_call(call);
  case SYS_shmat:
  case SYS_shmdt:
    return segments_call(call);
  case SYS_arch_prctl:
    result = make_call(call);
    if (!failed(result)) log_chunk(CHUNK_THREAD_POINTER, &(AddressChunk){a[1]}, sizeof(AddressChunk), NULL, 0);
    return result;
  default:
    return change_limit(call);
  }
}
