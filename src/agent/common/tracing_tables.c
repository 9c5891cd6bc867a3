/* The commands of seccomp and ptrace, in the notation of table.h. */
#include <linux/seccomp.h>

#include "common/table.h"

const Command seccomp_commands[] = {
    {SECCOMP_SET_MODE_STRICT, {ARGUMENTS(3), BY(PROCESSES)}},
    {SECCOMP_SET_MODE_FILTER, {ARGUMENTS(3), BY(PROCESSES)}},
    {SECCOMP_GET_ACTION_AVAIL, {ARGUMENTS(3)}},
    {SECCOMP_GET_NOTIF_SIZES, {ARGUMENTS(3), EFFECTS(OUT(2, struct seccomp_notif_sizes))}},
    {0},
};

const Command ptrace_commands[] = {{0}};
