/* The parts of the recorder. record.c tells how they fit together. */
#pragma once
#include "common/context.h"

/* In place of a result: the call was not made, as replay could not repeat it. */
#define RESULT_UNCAPTURED (-MAX_ERRNO)

/* record.c */
NORETURN void record_start(const MessageHeader *message, u64 *stack);
/* Stops recording for good, and lets the program run on as if the agent had never been there. */
NORETURN void record_detach(Context *context);
static inline i64 make_call(const Call *call) { return interruptible_syscall(call->number, call->arguments); }

/* loader.c: maps the program, prepares the stack, and logs both. */
void load_program(const RecordRequest *request, u64 *stack);
extern StartEvent program_start;

/* clock.c */
extern u64 monotonic_to_unix;
void clock_start(u64 vdso);
u64 clock_now(void);

/* log.c. An event is built in place, and counts once it is committed. After a cut these do nothing. */
extern int log_fd;
void log_open(const char *path);
void log_begin(u32 kind, const void *body, u64 size);
void log_append(const void *data, u64 size);
void log_chunk(u32 kind, const void *body, u64 size, const void *tail, u64 tail_size);
void log_memory(u64 address, u64 size, void *unused);
/* Replaces the body given to log_begin, and renews the time. */
void log_revise(const void *body, u64 size);
void log_commit(void);
void log_cut(u32 reason, u32 detail);
bool log_is_cut(void);
void log_ending(u32 ending, u32 detail);

/* memory.c */
i64 memory_call(const Call *call);
i64 memory_map(u64 address, u64 length, int protection, int flags, int fd, u64 offset);
void memory_start(u64 heap_start, u64 stack_top, bool executable_stack);
/* Whether changing this file could change the program's memory. */
bool memory_maps_file(int fd);

/* descriptors.c */
i64 descriptors_call(const Call *call);
void descriptors_hide(int *fd);

/* identity.c */
i64 identity_call(const Call *call);
void identity_start(const char *name, const char *real_path);

/* channels.c */
void channels_log(const Call *call, i64 result);
void channels_forget(u64 first, u64 last);
/* Identifies the regular file behind a descriptor, or is zero. */
u64 channels_file(int fd);

/* instructions.c */
InstructionEvent instruction_execute(const SiteEntry *site, const Registers *registers);
