/*
 * Calls that stop half way. When the kernel meets a fault it fails, or returns what it had counted until then, but
 * what it has copied stays. See outputs.h.
 */
#include "record/outputs.h"

#include <sys/socket.h>
#include <sys/uio.h>

#include "record/threads.h"

#define SECTOR_SIZE 512

u64 writable_prefix(u64 address, u64 size) {
  u64 done = 0;
  while (done < size) {
    u64 start = address + done;
    const Region *region = region_at(start);
    if (region && !(region->protection & PROT_WRITE)) break;
    u64 part = min(size - done, (region ? region->end : page_down(start) + PAGE_SIZE) - start);
    /* A file may end before its mapping does. */
    u64 present = region && !region->file ? part : readable_prefix(start, part);
    done += present;
    if (present < part || !part) break;
  }
  return done;
}

bool is_mapped_address(u64 address) { return address && address < USER_SPACE_END && readable_prefix(address, 1); }

u64 call_message_count(const Call *call) {
  return call->entry->payload == PAYLOAD_MESSAGES ? min((u32)call->arguments[SIZE_ARGUMENT], UIO_MAXIOV) : 1;
}

/* A vector that the kernel will refuse counts as one buffer at address zero. */
static void visit_parts(u64 vector, u64 count, RangeVisitor visit, void *state) {
  struct iovec part;
  for (u64 i = 0; i < count; i++) {
    bool is_valid = count <= UIO_MAXIOV && peek(&part, vector + i * sizeof part, sizeof part);
    visit(is_valid ? (u64)part.iov_base : 0, is_valid ? part.iov_len : 1, state);
    if (!is_valid) return;
  }
}

static void visit_messages(const Call *call, u64 count, RangeVisitor visit, void *state) {
  u64 size = call->entry->payload == PAYLOAD_MESSAGES ? sizeof(struct mmsghdr) : sizeof(struct msghdr);
  struct msghdr header;
  for (u64 i = 0, address = call->arguments[BUFFER_ARGUMENT]; i < count; i++, address += size) {
    visit(address, size, state);
    if (call->entry->flow != FLOW_RECEIVE || !peek(&header, address, sizeof header)) continue;
    if (header.msg_name) visit((u64)header.msg_name, header.msg_namelen, state);
    if (header.msg_control) visit((u64)header.msg_control, header.msg_controllen, state);
    visit_parts((u64)header.msg_iov, header.msg_iovlen, visit, state);
  }
}

static void visit_outputs(const Call *call, u64 message_count, RangeVisitor visit, void *state) {
  const Syscall *entry = call->entry;
  const u64 *arguments = call->arguments;
  for (const Effect *effect = entry->effects; effect < entry->effects + MAX_EFFECTS; effect++) {
    u64 address = arguments[effect->pointer];
    if (!effect->access || effect->access == READS || (!address && effect->extent != PER_RESULT)) continue;
    if (effect->extent == SOCKLEN) visit(arguments[effect->count], sizeof(socklen_t), state);
    if (effect->extent == NESTED) entry->nested_writes(call, address, INT32_MAX, visit, state);
    else visit(address, effect_size(call, effect, INT32_MAX), state);
  }
  bool receives = entry->flow == FLOW_RECEIVE;
  if (entry->payload == PAYLOAD_MESSAGES || (receives && entry->payload == PAYLOAD_MESSAGE))
    visit_messages(call, message_count, visit, state);
  else if (receives && entry->payload == PAYLOAD_VECTOR)
    visit_parts(arguments[BUFFER_ARGUMENT], arguments[SIZE_ARGUMENT], visit, state);
  else if (receives) visit(arguments[BUFFER_ARGUMENT], arguments[SIZE_ARGUMENT], state);
}

static void check_writable(u64 address, u64 size, void *is_writable) {
  *(bool *)is_writable &= writable_prefix(address, size) == size;
}

static bool are_writable(const Call *call, u64 message_count) {
  bool is_writable = true;
  visit_outputs(call, message_count, check_writable, &is_writable);
  return is_writable;
}

bool outputs_are_writable(const Call *call) { return are_writable(call, call_message_count(call)); }

static bool counts_its_output(const Syscall *entry) {
  for (const Effect *effect = entry->effects; effect < entry->effects + MAX_EFFECTS; effect++)
    if (effect->extent == PER_RESULT) return true;
  return entry->flow == FLOW_RECEIVE || entry->payload == PAYLOAD_MESSAGES;
}

/* With O_DIRECT the device writes whole blocks, also where the file ends within one. */
static bool is_short_direct_read(const Call *call, i64 result) {
  int fd = (int)call->arguments[0];
  if (call->entry->flow != FLOW_RECEIVE || !channels_file(fd)) return false;
  u64 capacity = call_transfer(call, result, 0).capacity;
  return (u64)result < capacity && capacity % SECTOR_SIZE == 0 && sys(SYS_fcntl, fd, F_GETFL) & O_DIRECT;
}

static void log_writable(u64 address, u64 size, void *unused) {
  size = writable_prefix(address, min(size, INT32_MAX));
  if (size) log_memory(address, size, unused);
}

void outputs_log_partial_writes(const Call *call, i64 result) {
  /* mincore gives ENOMEM where it comes to a hole. */
  bool has_stopped = result == -EFAULT || result == -ENOMEM || result == -EIO;
  if (log_is_cut() || (!has_stopped && (result <= 0 || !counts_its_output(call->entry)))) return;
  u64 message_count = min(call_message_count(call), has_stopped ? 1 : (u64)result + 1);
  if (!has_stopped && are_writable(call, message_count) && !is_short_direct_read(call, result)) return;
  /* A parallel thread may have been changing the mappings. */
  parallel_lock();
  if (has_stopped || !are_writable(call, message_count) || is_short_direct_read(call, result))
    visit_outputs(call, message_count, log_writable, NULL);
}
