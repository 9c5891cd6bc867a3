/* See nested.h. */
#include "common/nested.h"

#include <linux/aio_abi.h>
#include <sys/uio.h>

#define AT_HANDLE_MNT_ID_UNIQUE_ 1

void visit_vector(u64 vector, u64 count, u64 length, RangeVisitor visit, void *state) {
  Transfer transfer = {.buffer = vector, .vector_count = min(count, UIO_MAXIOV), .length = length, .capacity = length};
  if (count) transfer_visit(&transfer, visit, state);
}

void visit_counted(u64 address, u64 header_size, u64 count_offset, u64 element_size, RangeVisitor visit, void *state) {
  visit_readable(address, header_size, visit, state);
  visit_readable(address + header_size, VALUE_AT(u32, address + count_offset) * element_size, visit, state);
}

void nested_local_vector(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state) {
  visit_vector(address, call->arguments[2], (u64)result, visit, state);
}

void nested_remote_vector(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state) {
  visit_vector(address, call->arguments[4], (u64)result, visit, state);
}

/* get_mempolicy writes one bit less than it is told, in whole words. */
void nested_node_mask(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state) {
  (void)result;
  u32 bits = (u32)call->arguments[2];
  if (bits) visit_readable(address, align8((bits - 1 + 7UL) / 8), visit, state);
}

/* With EOVERFLOW, name_to_handle_at still writes the size that it needs, and the id of the mount. */
void nested_file_handle(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state) {
  u64 count_offset = offsetof(struct file_handle, handle_bytes);
  visit_counted(address, sizeof(struct file_handle), count_offset, failed(result) ? 0 : 1, visit, state);
  if (call->arguments[4] & AT_HANDLE_MNT_ID_UNIQUE_) visit_readable(call->arguments[3], sizeof(u64), visit, state);
}

void nested_attribute(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state) {
  (void)call;
  typedef struct {
    u64 value;
    u32 size, flags;
  } AttributeArguments;
  AttributeArguments attribute = VALUE_AT(AttributeArguments, address);
  visit_readable(attribute.value, min((u64)result, attribute.size), visit, state);
}

/* With E2BIG, lsm_get_self_attr has written those that fit. */
void nested_security_contexts(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state) {
  if (!failed(result) || result == -E2BIG) visit_readable(address, VALUE_AT(u32, call->arguments[2]), visit, state);
}

/* As many bytes as the call returns, where no argument gives the limit. */
void nested_result_bytes(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state) {
  (void)call;
  if (!failed(result)) visit_readable(address, (u64)result, visit, state);
}

static void visit_request_data(const struct iocb *request, u32 plain, u32 vectored, RangeVisitor visit, void *state) {
  u32 opcode = request->aio_lio_opcode;
  if (opcode == plain) visit_readable(request->aio_buf, request->aio_nbytes, visit, state);
  if (opcode == vectored) visit_vector(request->aio_buf, request->aio_nbytes, UINT64_MAX, visit, state);
}

/* What io_submit is asked to do, without the pointers, and the data that it is to write. */
void nested_requests(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state) {
  (void)result;
  struct iocb request;
  for (i64 i = 0; i < (i64)call->arguments[1]; i++) {
    u64 place = VALUE_AT(u64, address + (u64)i * sizeof place);
    if (!peek(&request, place, sizeof request)) return;
    u64 fields[] = {request.aio_lio_opcode, request.aio_fildes, request.aio_nbytes, (u64)request.aio_offset};
    visit((u64)fields, sizeof fields, state);
    visit_request_data(&request, IOCB_CMD_PWRITE, IOCB_CMD_PWRITEV, visit, state);
  }
}

/* The agent has finished each read when io_submit returns (record/aio.c). */
void nested_request_buffers(const Call *call, u64 address, i64 result, RangeVisitor visit, void *state) {
  struct iocb request;
  for (u64 i = 0; i < min((u64)result, call->arguments[1]); i++) {
    u64 place = VALUE_AT(u64, address + i * sizeof place);
    if (!peek(&request, place, sizeof request)) return;
    visit(place + offsetof(struct iocb, aio_key), sizeof request.aio_key, state);
    visit_request_data(&request, IOCB_CMD_PREAD, IOCB_CMD_PREADV, visit, state);
  }
}
