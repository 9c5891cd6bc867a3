/*
 * Requests of ioctl that are not in the table. Most encode the size of their argument, but some drivers go beyond that,
 * or follow pointers in it. So the kernel gets a copy that ends at an inaccessible page, and gets no bytes at all if
 * any of them could be a pointer. If that is enough for it, the copy holds all that it has written. If it faults, the
 * log is cut, and the program makes the call again.
 *
 * An argument that is declared as output often holds stale pointers, so it gets its bytes, with the pointers made
 * invalid. Some such requests do follow one, as SNDRV_PCM_IOCTL_READI_FRAMES does.
 */
#include <asm/ioctl.h>

#include "common/nested.h"
#include "record/outputs.h"
#include "record/special_cases.h"
#include "record/threads.h"

/* In a packed structure a pointer may be aligned to only 4 bytes. */
static bool may_hold_pointer(u64 address, u64 size) {
  for (u64 offset = 0; offset + sizeof(u64) <= size; offset += sizeof(u32))
    if (is_mapped_address(VALUE_AT(u64, address + offset))) return true;
  return false;
}

i64 unknown_ioctl_call(const Call *call) {
  u32 request = (u32)call->arguments[1];
  u64 address = call->arguments[2], size = _IOC_DIR(request) == _IOC_NONE ? 0 : _IOC_SIZE(request);
  if (log_is_cut() || !is_mapped_address(address)) return make_call(call);
  /* So low an address may be meant as a number, which must not be changed. */
  if (!size && address <= UINT32_MAX) return RESULT_UNCAPTURED;
  size = _IOC_DIR(request) & _IOC_READ ? writable_prefix(address, size) : readable_prefix(address, size);
  if (_IOC_DIR(request) & _IOC_WRITE && may_hold_pointer(address, size)) size = 0;
  i64 result = make_confined_call(call, 2, size);
  if (result == -EFAULT) return RESULT_UNCAPTURED;
  size = writable_prefix(address, size);
  if (size) log_memory(address, size, NULL);
  return result;
}
