/* The buffers that a call may write, at their full size, whatever its result says. */
#pragma once
#include "common/syscalls.h"

/* outputs.c */
/* How many of these bytes the kernel can write before the first fault. */
u64 writable_prefix(u64 address, u64 size);
/* How many message headers the call has room for. */
u64 call_message_count(const Call *call);
bool is_mapped_address(u64 address);
bool outputs_are_writable(const Call *call);
/* Logs them all, if the kernel may have written more than the result says. */
void outputs_log_partial_writes(const Call *call, i64 result);

/*
 * blocking.c: the kernel gets a copy of `size` bytes at the argument `pointer`, and faults if it goes beyond them.
 * Unless it does, its changes are copied back. The call must have no other outputs. The kernel also faults if it
 * follows a pointer in the copy.
 */
i64 make_confined_call(const Call *call, u8 pointer, u64 size);
