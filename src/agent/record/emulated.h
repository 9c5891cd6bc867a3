/* What the agent does in the kernel's place, and keeps state for, so that the kernel cannot take over after a cut. */
#pragma once
#include "common/syscalls.h"

/*
 * dispatch.c: for use after a cut. If the call is one of these, it makes it and returns true. The result may be
 * RESULT_RESTART, and the agent's lock may be held afterwards.
 */
bool emulated_call(const Call *call, i64 *result);

/* pi_futexes.c */
i64 pi_futex_call(const Call *call);
