/* Changes to the program's registers that recording and replay must make in exactly the same way. */
#pragma once
#include "common/syscalls.h"
#include "common/traps.h"

/* The call that the program is making. A 32-bit one has other numbers, and is not `native`. */
Call context_call(const Context *context, bool native);
bool is_native_call(const siginfo_t *info);
/* Returns `result` from the call, or backs up to make it again, or returns from a signal handler. */
void context_finish_call(Context *context, const Call *call, i64 result);
void context_enter_handler(Context *context, const SignalEvent *event);
void context_finish_instruction(Context *context, const SiteEntry *site, const InstructionEvent *event);

/* A general register, by its number in an instruction. */
u64 *context_register(Registers *registers, u8 number);

/* The size of the saved floating-point and vector state. */
u64 context_fpu_size(const Context *context);
/* The frame that rt_sigreturn would use. */
static inline u64 context_signal_frame(const Context *context) { return context->registers.rsp - sizeof(u64); }

/* With memory_hash, this identifies a state of the program, such as that in which an idle loop is stuck. */
u32 context_register_hash(const Context *context);
/* Hashes all that the program can write. Fails when that is too much. */
bool memory_hash(u32 *hash);
