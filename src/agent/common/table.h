/*
 * The notation of the syscall table. Arguments are counted from zero. For example,
 *
 *   [SYS_readlink] = {ARGUMENTS(3), EFFECTS(PATH(0), OUT_RESULT(1, 2, char))}
 *
 * reads a string at argument 0, and writes as many chars as it returns at argument 1, but no more than argument 2 says.
 *
 *   ARGUMENTS        how many arguments are logged, and compared in replay
 *   BLOCKS           the call may wait, so other threads run meanwhile
 *   SENDS, RECEIVES  it moves data through a descriptor, in buffers that it names as `enum Payload` says
 *   BY               a module of record/ makes the call, in place of a plain syscall (`enum Handling`)
 *   ABSENT           the program gets ENOSYS, or with FAILS another error, as from a kernel that lacks the feature
 *   REFUSED          the program gets this error, and the user is told
 *   CUT              the log is cut
 *   COMMANDS         an argument chooses the entry, from a list that may end in OTHERWISE
 *   CHOSEN_BY        a function chooses the entry
 *   NESTED_READS,    functions that find the memory of IN_NESTED, OUT_NESTED and UPDATED_NESTED (nested.h)
 *   NESTED_WRITES
 *   EFFECTS          the other memory that it reads (PATH, IN), writes if it succeeds (OUT), or writes in any case
 *                    (UPDATED); `enum Extent` explains the sizes
 */
#pragma once
#include "common/syscalls.h"

#define ARGUMENTS(count) .known = true, .argument_count = count
#define EFFECTS(...) .effects = {__VA_ARGS__}
#define BY(who) .handling = HANDLED_BY_##who
#define FAILS(code) ARGUMENTS(0), .handling = HANDLED_AS_ABSENT, .error = code
#define ABSENT FAILS(ENOSYS)
#define REFUSED(code) ARGUMENTS(0), .handling = HANDLED_AS_REFUSED, .error = code
#define CUT .known = true, .handling = HANDLED_AS_CUT
#define BLOCKS .blocks = true
#define SENDS(how) BLOCKS, .flow = FLOW_SEND, .payload = PAYLOAD_##how
#define RECEIVES(how) BLOCKS, .flow = FLOW_RECEIVE, .payload = PAYLOAD_##how
#define COMMANDS(argument, mask, list) .known = true, .selector = argument, .selector_mask = mask, .commands = list
#define OTHERWISE(...) {0, {__VA_ARGS__, .is_default = true}}
#define CHOSEN_BY(function) .known = true, .choose = function
#define NESTED_READS(function) .nested_reads = function
#define NESTED_WRITES(function) .nested_writes = function

#define PATH(pointer) {READS, STRING, pointer, 0, 0, 0}
#define IN(pointer, type) {READS, FIXED, pointer, 0, sizeof(type), 0}
#define IN_ARRAY(pointer, count, type) {READS, PER_ARGUMENT, pointer, count, sizeof(type), 0}
#define OUT(pointer, type) {WRITES, FIXED, pointer, 0, sizeof(type), 0}
#define OUT_RESULT(pointer, limit, type) {WRITES, PER_RESULT, pointer, limit, sizeof(type), 0}
#define OUT_SOCKLEN(pointer, size) {WRITES, SOCKLEN, pointer, size, 0, 0}
#define OUT_FD_SET(pointer) {WRITES, FD_BITS, pointer, 0, 0, 0}
#define OUT_PER_PAGE(pointer, length) {WRITES, PAGE_BYTES, pointer, length, 0, 0}
#define UPDATED(pointer, type) {WRITES_EVEN_ON_ERROR, FIXED, pointer, 0, sizeof(type), 0}
#define UPDATED_ARRAY(pointer, count, type) {WRITES_EVEN_ON_ERROR, PER_ARGUMENT, pointer, count, sizeof(type), 0}
#define OUT_ARRAY(pointer, count, type) {WRITES, PER_ARGUMENT, pointer, count, sizeof(type), 0}
#define IN_MESSAGE(pointer, count, header) {READS, PER_ARGUMENT, pointer, count, 1, sizeof(header)}
#define OUT_MESSAGE(pointer, limit, header) {WRITES, PER_RESULT, pointer, limit, 1, sizeof(header)}
/* A call that BLOCKS cannot have nested writes, as they are not staged. */
#define IN_NESTED(pointer) {READS, NESTED, pointer, 0, 0, 0}
#define OUT_NESTED(pointer) {WRITES, NESTED, pointer, 0, 0, 0}
#define UPDATED_NESTED(pointer) {WRITES_EVEN_ON_ERROR, NESTED, pointer, 0, 0, 0}

/* Each list ends with OTHERWISE, or with an entry that is not `known`, which makes all other commands cuts. */
extern const Command ioctl_commands[], fcntl_commands[], prctl_commands[], arch_prctl_commands[], futex_commands[];
extern const Command shmctl_commands[], semctl_commands[], msgctl_commands[], keyctl_commands[], quotactl_commands[];
extern const Command getsockopt_levels[], setsockopt_levels[];
extern const Command seccomp_commands[], ptrace_commands[];
