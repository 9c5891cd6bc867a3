/*
 * A tracer that shares the program's memory.
 *
 * To stop the world, as LeakSanitizer does, a program clones a process with CLONE_VM that attaches to its threads with
 * ptrace and reads their registers. The kernel would show it the agent's registers, and could stop the holder of the
 * turn for good. So it runs as one more thread, and the agent answers the calls that would tell it from a process.
 * Replay sees an ordinary thread.
 */
#pragma once
#include <sched.h>

#include "record/threads.h"

static inline bool tracer_is_cloned_by(const Call *call) {
  return call->number == SYS_clone && call->arguments[0] == (CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_UNTRACED);
}

i64 tracer_create(const Call *call, const Context *context);
/* Whether tracer_call must make this call, for the tracer or for a thread that waits for it. */
bool tracer_claims(const Call *call);
i64 tracer_call(const Call *call, const Context *context);
void tracer_after_fork(void);

/* Must follow each trap from the program. */
static inline void tracer_note_trap(const Context *context) { this_thread()->context = context; }
/* Must come before the program goes on, right after an event. It waits for as long as the tracer is attached. */
void tracer_wait_while_stopped(const Context *context);
