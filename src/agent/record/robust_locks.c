/* Releases the robust mutexes of a thread that ends. The kernel would do that when the thread has no turn any more. */
#include <linux/futex.h>

#include "record/threads.h"

static void mark_owner_dead(u64 address, u32 owner) {
  u32 word;
  if (!peek(&word, address, sizeof word) || (word & FUTEX_TID_MASK) != owner) return;
  store_word(address, (word & FUTEX_WAITERS) | FUTEX_OWNER_DIED);
  sys(SYS_futex, address, FUTEX_WAKE, 1);
}

void robust_locks_release(const Thread *thread) {
  u64 list = thread->robust_list;
  struct robust_list_head head;
  if (!list || !peek(&head, list, sizeof head)) return;
  u64 entry = (u64)head.list.next & ~1UL, next;
  for (int left = ROBUST_LIST_LIMIT; left-- && entry != list && peek(&next, entry, sizeof next); entry = next & ~1UL)
    mark_owner_dead(entry + (u64)head.futex_offset, thread->id);
}
