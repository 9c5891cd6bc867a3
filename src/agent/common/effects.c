/* Turns the syscall table's descriptions into ranges of the program's memory. */
#include <sys/socket.h>
#include <sys/uio.h>

#include "common/syscalls.h"

void visit_readable(u64 address, u64 size, RangeVisitor visit, void *state) {
  u64 readable = address ? readable_prefix(address, size) : 0;
  if (readable) visit(address, readable, state);
}

static u32 socklen_at(u64 address) {
  socklen_t size;
  return peek(&size, address, sizeof size) ? size : 0;
}

u64 effect_size(const Call *call, const Effect *effect, i64 result) {
  u64 count = call->arguments[effect->count];
  switch (effect->extent) {
  case STRING:
    return readable_string_length(call->arguments[effect->pointer]);
  case PER_ARGUMENT:
    return effect->header_size + (u64)effect->size * (u32)count;
  case PER_RESULT:
    return effect->header_size + effect->size * min((u64)result, count);
  case SOCKLEN:
    return socklen_at(count);
  case FD_BITS:
    return (int)call->arguments[0] < 0 ? 0 : align8(((u32)call->arguments[0] + 7UL) / 8);
  case PAGE_BYTES:
    return page_up(count) / PAGE_SIZE;
  default:
    return effect->size;
  }
}

static void visit_effect(const Call *call, const Effect *effect, i64 result, RangeVisitor visit, void *state) {
  u64 address = call->arguments[effect->pointer];
  NestedMemory *nested = effect->access == READS ? call->entry->nested_reads : call->entry->nested_writes;
  if (effect->extent == NESTED) nested(call, address, result, visit, state);
  if (effect->extent == SOCKLEN) visit_readable(call->arguments[effect->count], sizeof(socklen_t), visit, state);
  if (address) visit_readable(address, effect_size(call, effect, result), visit, state);
}

void transfer_visit(const Transfer *transfer, RangeVisitor visit, void *state) {
  u64 left = min(transfer->length, transfer->capacity);
  if (!transfer->vector_count) visit_readable(transfer->buffer, left, visit, state);
  struct iovec part;
  for (u64 i = 0; i < transfer->vector_count && left; i++) {
    if (!peek(&part, transfer->buffer + i * sizeof part, sizeof part)) return;
    u64 size = min(left, part.iov_len);
    visit_readable((u64)part.iov_base, size, visit, state);
    left -= size;
  }
}

static void use_vector(Transfer *transfer, u64 vector, u64 count) {
  transfer->buffer = vector;
  transfer->vector_count = count;
  transfer->capacity = 0;
  struct iovec part;
  for (u64 i = 0; i < count && peek(&part, vector + i * sizeof part, sizeof part); i++)
    transfer->capacity += part.iov_len;
}

static void use_header(Transfer *transfer, u64 address) {
  struct msghdr header = {0};
  peek(&header, address, sizeof header);
  use_vector(transfer, (u64)header.msg_iov, header.msg_iovlen);
  transfer->header = address;
  transfer->address = (u64)header.msg_name;
  transfer->address_size = header.msg_namelen;
}

u64 call_transfer_count(const Call *call, i64 result) {
  u8 flow = call->entry->flow;
  if ((flow != FLOW_SEND && flow != FLOW_RECEIVE) || result < 0) return 0;
  return call->entry->payload == PAYLOAD_MESSAGES ? (u64)result : 1;
}

Transfer call_transfer(const Call *call, i64 result, u64 index) {
  const u64 *arguments = call->arguments;
  Transfer transfer = {
      .buffer = arguments[BUFFER_ARGUMENT], .length = (u64)result, .capacity = arguments[SIZE_ARGUMENT]};
  switch (call->entry->payload) {
  case PAYLOAD_NONE:
    transfer.buffer = 0;
    break;
  case PAYLOAD_ADDRESSED:
    transfer.address = arguments[ADDRESS_ARGUMENT];
    transfer.address_size = (u32)arguments[ADDRESS_SIZE_ARGUMENT];
    if (call->entry->flow == FLOW_RECEIVE)
      transfer.address_size = transfer.address ? socklen_at(arguments[ADDRESS_SIZE_ARGUMENT]) : 0;
    break;
  case PAYLOAD_VECTOR:
    use_vector(&transfer, transfer.buffer, transfer.capacity);
    break;
  case PAYLOAD_MESSAGE:
    use_header(&transfer, transfer.buffer);
    break;
  case PAYLOAD_MESSAGES:
    use_header(&transfer, transfer.buffer + index * sizeof(struct mmsghdr));
    transfer.length = socklen_at(transfer.header + offsetof(struct mmsghdr, msg_len));
    break;
  }
  u64 address_size = min(transfer.address_size, sizeof(struct sockaddr_storage));
  transfer.address_size = transfer.address ? readable_prefix(transfer.address, address_size) : 0;
  return transfer;
}

/* The parts of a msghdr that the kernel fills in when it receives a message. */
static void visit_header(const Transfer *transfer, RangeVisitor visit) {
  struct msghdr header;
  if (!transfer->header || !peek(&header, transfer->header, sizeof header)) return;
  visit(transfer->header, sizeof header, NULL);
  visit_readable(transfer->address, transfer->address_size, visit, NULL);
  visit_readable((u64)header.msg_control, header.msg_controllen, visit, NULL);
}

void call_visit_writes(const Call *call, i64 result, RangeVisitor visit) {
  const Syscall *entry = call->entry;
  for (const Effect *effect = entry->effects; effect < entry->effects + MAX_EFFECTS; effect++)
    if (effect->access == WRITES_EVEN_ON_ERROR || (effect->access == WRITES && !failed(result)))
      visit_effect(call, effect, result, visit, NULL);
  for (u64 i = 0; i < call_transfer_count(call, result); i++) {
    Transfer transfer = call_transfer(call, result, i);
    if (entry->payload == PAYLOAD_MESSAGES)
      visit_readable(transfer.header + offsetof(struct mmsghdr, msg_len), sizeof(u32), visit, NULL);
    if (entry->flow != FLOW_RECEIVE) continue;
    transfer_visit(&transfer, visit, NULL);
    visit_header(&transfer, visit);
  }
}

static void add_to_hash(u64 address, u64 size, void *state) {
  *(u32 *)state = crc32(*(u32 *)state, (const void *)address, size);
}

u32 transfer_hash(const Transfer *transfer, u32 hash) {
  transfer_visit(transfer, add_to_hash, &hash);
  return hash;
}

u32 transfer_hash_with_address(const Transfer *transfer, u32 hash) {
  return crc32(hash, (const void *)transfer->address, transfer->address_size);
}

u32 call_input_hash(const Call *call) {
  u32 hash = 0;
  for (const Effect *effect = call->entry->effects; effect < call->entry->effects + MAX_EFFECTS; effect++)
    if (effect->access == READS) visit_effect(call, effect, 0, add_to_hash, &hash);
  return hash;
}

u32 call_sent_hash(const Call *call, i64 result) {
  u32 hash = 0;
  for (u64 i = 0; call->entry->flow == FLOW_SEND && i < call_transfer_count(call, result); i++) {
    Transfer transfer = call_transfer(call, result, i);
    hash = transfer_hash_with_address(&transfer, transfer_hash(&transfer, hash));
  }
  return hash;
}
