/* What the agent does in the kernel's place. It goes on doing so after a cut, as the kernel cannot take over. */
#pragma once
#include "common/syscalls.h"

/* pi_futexes.c */
i64 pi_futex_call(const Call *call);

/* aio.c */
i64 aio_call(const Call *call);
