/*
 * vfork and posix_spawn run the child in the parent's memory, where the agent's own state lies too. So the child
 * is forked instead, and before it execs or exits it publishes the pages that it has written. The parent, which
 * has waited without giving up the turn, copies them in and logs them as the effect of its call.
 *
 * Parallel threads go on writing meanwhile. There the child publishes only the caller's stack, as it was at first and
 * as it is at last, and the parent takes the bytes that differ.
 */
#include "common/fingerprint.h"
#include "common/pagemap.h"
#include "record/threads.h"

#define MAX_PAGES 65536
/* In a mapping of this size, such as a sanitizer's shadow, only the parts that are in memory are looked at. */
#define LARGE_MAPPING (1UL << 30)
/* If the kernel will not say which pages were written, this much of the parent's stack is taken. */
#define FALLBACK_STACK (16 * PAGE_SIZE)

typedef struct {
  u64 sp, count, originals, program_break;
  bool has_parallel_threads;
  struct {
    u64 address;
    u8 bytes[PAGE_SIZE];
  } pages[MAX_PAGES];
} Writes;

static bool is_child;
static i64 pagemap;

static Writes *writes(void) { return arena_address(ARENA_VFORK); }

bool vfork_prepare(u64 sp) {
  int flags = MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED | MAP_NORESERVE;
  if (failed(sys(SYS_mmap, writes(), sizeof(Writes), PROT_READ | PROT_WRITE, flags, -1))) return false;
  is_child = false;
  writes()->sp = sp;
  writes()->has_parallel_threads = is_parallel && (thread_count > 1 || !log_is_cut());
  return true;
}

static void publish_page(u64 address) {
  u64 next = writes()->count;
  if (next == MAX_PAGES || !peek(writes()->pages[next].bytes, address, PAGE_SIZE)) return;
  writes()->pages[next].address = address;
  writes()->count++;
}

static void publish_stack(void) {
  for (u64 page = page_down(writes()->sp); page < writes()->sp + FALLBACK_STACK; page += PAGE_SIZE) publish_page(page);
}

void vfork_become_child(bool is_vfork) {
  is_child = is_vfork;
  if (!is_vfork || !writes()->has_parallel_threads) return;
  publish_stack();
  writes()->originals = writes()->count;
}

/* A page that is no longer shared with the parent has been written. */
static bool publish_if_written(u64 page, u64 entry) {
  if ((entry & (PAGE_EXCLUSIVE | PAGE_OF_FILE)) == PAGE_EXCLUSIVE) publish_page(page);
  return true;
}

static void publish_range(u64 start, u64 end) { pagemap_visit(pagemap, start, end, publish_if_written); }

void vfork_publish(void) {
  if (!is_child) return;
  writes()->count = writes()->originals;
  writes()->program_break = writes()->originals ? 0 : (u64)heap_move_break(0);
  pagemap = writes()->originals ? -ENOENT : sys(SYS_openat, proc_fd, "self/pagemap", O_RDONLY | O_CLOEXEC);
  if (failed(pagemap)) {
    publish_stack();
    return;
  }
  for (const Region *region = regions_from(0); region < regions_end(); region++) {
    if (!(region->protection & PROT_WRITE) || region->shared) continue;
    if (region->end - region->start < LARGE_MAPPING) publish_range(region->start, region->end);
    else resident_visit(region->start, region->end, publish_range);
  }
  sys(SYS_close, pagemap);
}

static void take_changes(u64 address, const u8 *before, const u8 *after) {
  for (u64 from = 0, to; from < PAGE_SIZE; from = to + 1) {
    for (to = from; to < PAGE_SIZE && before[to] != after[to];) to++;
    if (from < to && poke(address + from, after + from, to - from)) log_memory(address + from, to - from, NULL);
  }
}

static void take_page(u64 address, const u8 *theirs) {
  const u8 *ours = (const u8 *)address;
  u64 from = 0, to = PAGE_SIZE;
  while (from < to && theirs[from] == ours[from]) from++;
  while (from < to && theirs[to - 1] == ours[to - 1]) to--;
  if (from < to && poke(address + from, theirs + from, to - from)) log_memory(address + from, to - from, NULL);
}

void vfork_collect(void) {
  u64 originals = writes()->originals;
  if (writes()->program_break) heap_move_break(writes()->program_break);
  for (u64 i = originals; i < writes()->count; i++) {
    u64 address = writes()->pages[i].address;
    if (!region_at(address) || !readable_prefix(address, 1)) continue;
    if (!originals) take_page(address, writes()->pages[i].bytes);
    else if (writes()->pages[i - originals].address == address)
      take_changes(address, writes()->pages[i - originals].bytes, writes()->pages[i].bytes);
  }
  sys(SYS_munmap, writes(), sizeof(Writes));
}
