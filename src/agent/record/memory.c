/* The calls that change the address space. Each is logged as chunks that say what changed. */
#include <asm/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "common/sites.h"
#include "record/preemption.h"

#define MAX_STACK (4UL << 30)
#define STACK_GUARD_GAP (1UL << 20)
#define DEV_ZERO 0x105
#define MADV_DONTNEED_LOCKED_ 24
#define MADV_COLLAPSE_ 25

static u64 heap_start, heap_end, stack_bottom, stack_top;

static bool touches_agent(u64 address, u64 length) { return address < AGENT_END && address + length > AGENT_BASE; }

static void log_range(u32 kind, u64 address, u64 length, u64 operand) {
  log_chunk(kind, &(RangeChunk){address, length, operand}, sizeof(RangeChunk), NULL, 0);
}

/* For memory that replay does not get from a stored file. */
static void note_anonymous(Region region) {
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
  if (region.file) log_memory(chunk.address, readable_prefix(chunk.address, chunk.length), NULL);
  regions_add(region);
}

static void note_unmapped(u64 address, u64 length) {
  log_range(CHUNK_UNMAP, address, length, 0);
  regions_remove(address, address + length);
  sites_forget(address, address + length);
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
  };
  struct stat status = {0};
  if (!(flags & MAP_ANONYMOUS) && !failed(sys(SYS_fstat, fd, &status))) {
    region.file = channels_file(fd);
    if (region.file) {
      region.backing = BACKING_FILE;
      region.origin = address - offset;
    }
    if (region.file && region.shared && !mapped_file_may_change(fd)) region.shared = false;
    bool device =
        S_ISBLK(status.st_mode) || S_ISSOCK(status.st_mode) || (S_ISCHR(status.st_mode) && status.st_rdev != DEV_ZERO);
    if (device || (region.file && mapped_file_would_alias(&region, flags & MAP_FIXED))) return RESULT_UNCAPTURED;
  }
  if (touches_agent(address, length)) {
    if (flags & MAP_FIXED && flags & MAP_ANONYMOUS && protection == PROT_NONE)
      return reserve_around_agent(address, length, flags);
    if (flags & (MAP_FIXED | MAP_FIXED_NOREPLACE)) return -ENOMEM;
    address = 0;
  }
  if (flags & MAP_FIXED || (address && !region_at(address))) hot_calls_remove_in(address, length);
  i64 result = sys(SYS_mmap, address, length, protection, flags, fd, offset);
  if (failed(result)) return result;
  if (region.file && region.shared) turn_join_process_tree();
  region.start = (u64)result;
  region.end = region.start + page_up(length);
  sites_forget(region.start, region.end);
  if (region.file) mapped_file_note(region, fd, offset, flags & MAP_SHARED);
  else note_anonymous(region);
  dirty_pages_note_mapping(region.start, region.end, protection);
  generated_code_note_mapping(region.start, region.end, region.file ? PROT_NONE : protection);
  return result;
}

static i64 unmap(u64 address, u64 length) {
  hot_calls_remove_in(address, length);
  i64 result = touches_agent(address, length) ? -EINVAL : sys(SYS_munmap, address, length);
  if (!failed(result)) note_unmapped(address, page_up(length));
  return result;
}

/* The kernel's heap follows the agent's image, so the program gets one that follows its own. */
static i64 move_break(u64 wanted) {
  u64 old = page_up(heap_end), new = page_up(wanted);
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE;
  if (wanted < heap_start || wanted > USER_SPACE_END) return (i64)heap_end;
  if (new > old && failed(memory_map(old, new - old, PROT_READ | PROT_WRITE, flags, -1, 0))) return (i64)heap_end;
  if (new < old) unmap(new, old - new);
  heap_end = wanted;
  return (i64)heap_end;
}

static i64 protect(u64 address, u64 length, int protection) {
  hot_calls_remove_in(address, length);
  i64 result = touches_agent(address, length) ? -ENOMEM : sys(SYS_mprotect, address, length, protection);
  if (failed(result)) return result;
  u64 end = address + page_up(length);
  if (protection & PROT_GROWSDOWN && address >= stack_bottom) address = stack_bottom;
  log_range(CHUNK_PROTECT, address, end - address, protection & ACCESS_BITS);
  regions_protect(address, end, protection & ACCESS_BITS);
  dirty_pages_note_mapping(address, end, protection);
  generated_code_note_mapping(address, end, protection);
  return result;
}

static i64 remap(const Call *call) {
  u64 from = call->arguments[0], old = page_up(call->arguments[1]), new = page_up(call->arguments[2]);
  const Region *source = region_at(from);
  if (!source) return -EFAULT;
  Region grown = *source;
  bool only_known_flags = !(call->arguments[3] & ~(u64)(MREMAP_MAYMOVE | MREMAP_FIXED));
  if (!old || !only_known_flags || (grown.file && grown.protection & PROT_EXEC)) return RESULT_UNCAPTURED;
  if (call->arguments[3] & MREMAP_FIXED && touches_agent(call->arguments[4], new)) return -ENOMEM;
  hot_calls_remove_in(from, old);
  if (call->arguments[3] & MREMAP_FIXED) hot_calls_remove_in(call->arguments[4], new);
  i64 result = make_call(call);
  if (failed(result)) return result;
  u64 to = (u64)result;
  if (new < old) note_unmapped(from + new, old - new);
  if (to != from) {
    log_range(CHUNK_MOVE, from, min(old, new), to);
    regions_move(from, from + min(old, new), to);
  }
  grown.start = to + old;
  grown.end = to + new;
  if (grown.file) grown.origin += to - from;
  if (new > old) note_anonymous(grown);
  dirty_pages_note_mapping(to, to + new, grown.protection);
  return result;
}

static i64 advise(u64 address, u64 length, int advice) {
  if (advice == MADV_REMOVE || advice > MADV_COLLAPSE_) return RESULT_UNCAPTURED;
  if (advice == MADV_WIPEONFORK) return -EINVAL; /* As on older kernels. */
  if (advice == MADV_DONTFORK) return 0; /* A child has these pages in replay, so it gets them here too. */
  if (touches_agent(address, length)) return -ENOMEM;
  /* After MADV_FREE the kernel may drop the pages at any moment. Dropping them now is one of its choices. */
  if (advice == MADV_FREE) advice = MADV_DONTNEED;
  bool discards = advice == MADV_DONTNEED || advice == MADV_DONTNEED_LOCKED_;
  if (discards) hot_calls_remove_in(address, length);
  i64 result = sys(SYS_madvise, address, length, advice);
  if (!discards || (failed(result) && result != -ENOMEM)) return result;
  u64 end = address + page_up(length);
  for (const Region *region = regions_from(address); region < regions_end() && region->start < end; region++) {
    u64 start = max(region->start, address);
    if (!region->shared) log_range(CHUNK_DISCARD, start, min(region->end, end) - start, 0);
  }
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
  note_anonymous((Region){.start = bottom, .end = stack_bottom, .protection = protection, .backing = BACKING_STACK});
  stack_bottom = bottom;
}

void memory_start(u64 heap, u64 top, bool executable_stack) {
  heap_start = heap_end = heap;
  stack_bottom = stack_top = top;
  log_stack_range(PROT_READ | PROT_WRITE);
  if (executable_stack) protect(top - PAGE_SIZE, PAGE_SIZE, ACCESS_BITS | PROT_GROWSDOWN);
}

i64 memory_call(const Call *call) {
  const u64 *a = call->arguments;
  i64 result;
  switch (call->number) {
  case SYS_brk:
    return move_break(a[0]);
  case SYS_mmap:
    return memory_map(a[0], a[1], (int)a[2], (int)a[3], (int)a[4], a[5]);
  case SYS_munmap:
    return unmap(a[0], a[1]);
  case SYS_mprotect:
    return protect(a[0], a[1], (int)a[2]);
  case SYS_mremap:
    return remap(call);
  case SYS_madvise:
    return advise(a[0], a[1], (int)a[2]);
  case SYS_shmat:
  case SYS_shmdt:
    return RESULT_UNCAPTURED;
  case SYS_arch_prctl:
    result = make_call(call);
    if (!failed(result)) log_chunk(CHUNK_THREAD_POINTER, &(AddressChunk){a[1]}, sizeof(AddressChunk), NULL, 0);
    return result;
  default: /* A resource limit may have changed. */
    result = make_call(call);
    log_stack_range((u8)program_protection(stack_top - PAGE_SIZE));
    return result;
  }
}
