/* Changes to the program's registers that recording and replay must make in exactly the same way. */
#pragma once
#include "common/syscalls.h"
#include "common/traps.h"

/* The call in which the thread is waiting. */
Call context_call(const Context *context);
/* The call that has just trapped. That may be a 32-bit one, which has other numbers, and so no entry in the table. */
Call context_trapped_call(const Context *context, const siginfo_t *info);
/* Returns `result` from the call, or backs up to make it again, or returns from a signal handler. */
void context_finish_call(Context *context, const Call *call, i64 result);
void context_enter_handler(Context *context, const SignalEvent *event);
void context_finish_instruction(Context *context, const SiteEntry *site, const InstructionEvent *event);

#define GENERAL_REGISTERS 16
#define XMM_LANES 32
/* The XMM registers, in halves. */
const u64 *context_xmm(const Context *context);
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
