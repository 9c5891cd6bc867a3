/* The commands of seccomp and ptrace, in the notation of table.h. */
#include <linux/ptrace.h>
#include <linux/seccomp.h>

#include "common/table.h"

const Command seccomp_commands[] = {
    {SECCOMP_SET_MODE_STRICT, {ARGUMENTS(3), BY(PROCESSES)}},
    {SECCOMP_SET_MODE_FILTER, {ARGUMENTS(3), BY(PROCESSES)}},
    {SECCOMP_GET_ACTION_AVAIL, {ARGUMENTS(3)}},
    {SECCOMP_GET_NOTIF_SIZES, {ARGUMENTS(3), EFFECTS(OUT(2, struct seccomp_notif_sizes))}},
    {0},
};

/* Only for a tracer that shares the program's memory (record/tracer.h), which logs what they write. */
const Command ptrace_commands[] = {
    {PTRACE_ATTACH, {ARGUMENTS(2), BY(PROCESSES)}},
    {PTRACE_GETREGS, {ARGUMENTS(4), BY(PROCESSES)}},
    {PTRACE_GETREGSET, {ARGUMENTS(4), BY(PROCESSES)}},
    {PTRACE_DETACH, {ARGUMENTS(4), BY(PROCESSES)}},
    {PTRACE_KILL, {ARGUMENTS(2), BY(PROCESSES)}},
    {0},
};
