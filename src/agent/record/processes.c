/* The calls that make and end threads and processes. */
#include <sched.h>

#include "record/filters.h"
#include "record/signals.h"
#include "record/tracer.h"

#define EXIT_CODE_MASK 0xff

static i64 dispatch(const Call *call, Context *context) {
  if (call->number == SYS_prctl || call->number == SYS_seccomp) return filters_call(call);
  if (call->number == SYS_ptrace) return RESULT_UNCAPTURED; /* Unless tracer.c has claimed it. */
  if (tracer_is_cloned_by(call)) return tracer_create(call, context);
  if (call->number == SYS_unshare || call->number == SYS_setns) return namespaces_call(call);
  if (call->number == SYS_execve || call->number == SYS_execveat) return filters_exec(call);
  if (call->number == SYS_clone && call->arguments[0] & CLONE_THREAD) return threads_create(call, context);
  if (call->number != SYS_exit && call->number != SYS_exit_group) return fork_call(call, context);
  if (call->number == SYS_exit && thread_count > 1) threads_exit(call);
  threads_release_robust_locks();
  vfork_publish();
  log_ending(ENDING_EXITED, call->arguments[0] & EXIT_CODE_MASK);
  return make_call(call);
}

i64 processes_call(const Call *call, Context *context) { return call_without_signals(dispatch, call, context); }
