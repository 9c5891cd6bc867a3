/*
 * Makes the main thread's stack end where it did when it was recorded.
 *
 * The kernel grew the real stack on demand, as far as the limits of that moment allowed. Replay maps in one piece what
 * the highest limit that the process knew of allows. But a limit may have been lowered, another process may have
 * changed it, and the limit on all memory counts too. So the log says where the stack ended at each fault below it. A
 * stack never shrinks, so nothing below that place has been touched before, and it can be closed for all of that slice.
 */
#include "replay/replay.h"

/* More than a function reaches below its stack pointer, or a signal's frame takes. */
#define MARGIN (1UL << 20)

/* The part that is closed, with the protection that it is to get back. */
static RangeChunk closed;

/* The lowest part of the stack, if nothing else is mapped between that and this address. */
static const Region *stack_near(u64 address) {
  const Region *region = regions_from(address);
  if (region == regions_end() || region->backing != BACKING_STACK) return NULL;
  while (region > regions_from(0) && region[-1].backing == BACKING_STACK) region--;
  return region;
}

static void grow(const Region *stack, u64 bottom) {
  if (stack > regions_from(0)) bottom = max(bottom, stack[-1].end);
  MapChunk map = {.address = bottom, .length = stack->start - bottom, .protection = stack->protection};
  map.backing = BACKING_STACK;
  changes_map(&map);
}

static u64 logged_bottom(void) {
  const FingerprintEvent *next = reader_next_if(EVENT_FINGERPRINT);
  return next ? next->stack_bottom : 0;
}

void stack_close_below_limit(void) {
  u64 bottom = logged_bottom();
  const Region *stack = bottom && !closed.length ? stack_near(bottom) : NULL;
  if (!stack || stack->start == bottom) return;
  if (bottom < stack->start) {
    grow(stack, bottom);
    return;
  }
  closed = (RangeChunk){stack->start, bottom - stack->start, stack->protection};
  changes_apply_range(CHUNK_PROTECT, &(RangeChunk){closed.address, closed.length, PROT_NONE});
}

void stack_reopen(void) {
  if (closed.length) changes_apply_range(CHUNK_PROTECT, &closed);
  closed.length = 0;
}

bool stack_grow_for_fault(int signal, const siginfo_t *info, const Context *context) {
  u64 address = (u64)info->si_addr;
  if (signal != SIGSEGV || info->si_code != SEGV_MAPERR || address + MARGIN < context->registers.rsp) return false;
  bool is_logged = logged_bottom() || reader_next_if(EVENT_SIGNAL) || yields_at_trap(context);
  /* The user's change may have made a recursion endless. */
  if (is_logged || !has_fingerprints || run_request.is_changed) return false;
  const Region *stack = stack_near(address);
  if (!stack || address >= stack->start || stack->end - address > MAX_STACK) return false;
  grow(stack, page_down(address) - MARGIN);
  return true;
}
