/* madvise. Most advice changes nothing that the program can see. */
#include "record/record.h"

/* Newer than the headers that friday must build with. */
#define MADV_DONTNEED_LOCKED_ 24
#define MADV_COLLAPSE_ 25
#define MADV_GUARD_INSTALL_ 102
#define MADV_GUARD_REMOVE_ 103

static void log_dropped(u64 address, u64 end, int advice) {
  for (const Region *region = regions_from(address); region < regions_end() && region->start < end; region++) {
    u64 start = max(region->start, address);
    RangeChunk range = {start, min(region->end, end) - start, advice == MADV_REMOVE};
    if (range.length && (advice == MADV_REMOVE || !region->shared))
      log_chunk(CHUNK_DISCARD, &range, sizeof range, NULL, 0);
    if (!region->shared) file_changes_log_discarded(region, start, start + range.length);
  }
}

static bool is_private_and_anonymous(u64 address, u64 end) {
  for (const Region *region = regions_from(address); region < regions_end() && region->start < end; region++)
    if (region->shared || region->file) return false;
  return true;
}

static i64 drop_pages(u64 address, u64 length, int advice) {
  hot_calls_remove_in(address, length);
  i64 result = sys(SYS_madvise, address, length, advice);
  /* Where nothing is mapped the kernel goes on, and reports that at the end. */
  bool is_complete = !failed(result) || result == -ENOMEM;
  length = is_complete ? page_up(length) : memory_changed_prefix(SYS_madvise, address, length, advice);
  log_dropped(address, address + length, advice);
  return result;
}

i64 advice_call(const Call *call) {
  u64 address = call->arguments[0], length = call->arguments[1];
  int advice = (int)call->arguments[2];
  if (touches_agent(address, length)) return -ENOMEM;
  switch (advice) {
  case MADV_WIPEONFORK: /* These are new enough for programs to do without, as on older kernels. */
  case MADV_GUARD_INSTALL_:
  case MADV_GUARD_REMOVE_:
    return -EINVAL;
  case MADV_DONTFORK: /* A child has these pages in replay, so it gets them here too. */
    return 0;
  case MADV_FREE: /* The kernel may drop the pages at any moment. Dropping them now is one of its choices. */
    if (!is_private_and_anonymous(address, address + length)) return -EINVAL;
    return drop_pages(address, length, MADV_DONTNEED);
  case MADV_DONTNEED:
  case MADV_DONTNEED_LOCKED_:
  case MADV_REMOVE:
    return drop_pages(address, length, advice);
  default:
    if (advice > MADV_COLLAPSE_) return refuse_call(call, (u32)advice, EINVAL);
    return sys(SYS_madvise, address, length, advice);
  }
}
