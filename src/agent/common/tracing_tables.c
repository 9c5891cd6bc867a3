/* The commands of seccomp and ptrace, in the notation of table.h. */
#include "common/table.h"

const Command seccomp_commands[] = {{0}};
const Command ptrace_commands[] = {{0}};
