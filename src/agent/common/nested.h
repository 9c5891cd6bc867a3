/* What the notation of table.h cannot say: memory that a call reaches through pointers and lengths in other memory. */
#pragma once
#include "common/syscalls.h"

/* nested.c */
NestedMemory nested_local_vector, nested_remote_vector, nested_node_mask, nested_file_handle, nested_attribute;
NestedMemory nested_security_contexts, nested_result_bytes, nested_requests, nested_request_buffers;
/* Visits the first `length` bytes of the buffers in an array of iovec. */
void visit_vector(u64 vector, u64 count, u64 length, RangeVisitor visit, void *state);
/* Visits a header with a 32-bit count at `count_offset`, and then so many elements behind it. */
void visit_counted(u64 address, u64 header_size, u64 count_offset, u64 element_size, RangeVisitor visit, void *state);

/* Zero if it cannot be read. */
#define VALUE_AT(type, address)           \
  ({                                      \
    type value_ = {0};                    \
    peek(&value_, address, sizeof value_); \
    value_;                               \
  })

/* ethtool.c */
const Syscall *ethtool_entry(const Call *call);
