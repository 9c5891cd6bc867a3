/*
 * The program's own seccomp filters.
 *
 * Syscall User Dispatch comes before seccomp, so the kernel never judges a call that the program makes. It sees only
 * the agent's calls, which the filter was not written for. So the agent runs the filters itself on each of the
 * program's calls. The kernel gets them too, behind a preamble that allows all that the agent does. It thus checks them
 * and the right to install them, shows them in /proc, and enforces them after an exec that leaves the agent behind.
 */
#pragma once
#include <linux/filter.h>
#include <linux/seccomp.h>

#include "record/threads.h"

/* bpf.c. The program must be one that the kernel has accepted as a seccomp filter. */
u32 bpf_run(const struct sock_filter *program, const struct seccomp_data *data);

/* filters.c */
/* seccomp and prctl(PR_SET_SECCOMP). */
i64 filters_call(const Call *call);
/* What this thread's filters return for the call that has trapped. */
u32 filters_judge(const Context *context, const siginfo_t *info);
static inline u32 verdict_action(u32 verdict) { return verdict & SECCOMP_RET_ACTION_FULL; }
static inline bool verdict_allows(u32 verdict) {
  return verdict_action(verdict) == SECCOMP_RET_ALLOW || verdict_action(verdict) == SECCOMP_RET_LOG;
}
/*
 * Takes the place of a call that is not allowed, with or without a log, and returns its result. It may hold a SIGSYS,
 * or end the thread or the process.
 */
i64 filters_enforce(u32 verdict, const Call *call, Context *context, const siginfo_t *info);
/* Must follow context_finish_call for such a call, and come before signals are delivered. */
void filters_finish_call(u32 verdict, const Call *call, Context *context, i64 result);
/* All of that, once the log is cut. Any call can be made to fail then. */
void filters_deny_unlogged(u32 verdict, const Call *call, Context *context, const siginfo_t *info);

/* During an exec, a descriptor from which the next agent reads this thread's filters, or else zero. */
extern int filters_fd;
/* Makes the exec with `filters_fd` set. */
i64 filters_exec(const Call *call);
void filters_inherit(int fd);
