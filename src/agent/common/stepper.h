/* Runs one instruction of the program, with any breakpoint on it out of the way. */
#pragma once
#include "common/traps.h"

/* The length of the instruction if it is a string instruction with a `rep` prefix, or else zero. */
u64 repeated_string_length(const u8 *code);

void step_begin(Context *context);
bool step_is_at(u64 pc);
bool step_in_progress(void);
/* Whether this trap marks the end of the instruction. If so, the pc is right afterwards. */
bool step_completed(int signal, const siginfo_t *info, Context *context);
/* Puts everything back, however the instruction ended. Returns its address, or zero if none was in progress. */
u64 step_end(Context *context);
