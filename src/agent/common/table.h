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
 *   ABSENT           the program gets ENOSYS
 *   COMMANDS         an argument chooses the entry, from a list
 *   EFFECTS          the other memory that it reads (PATH, IN), writes if it succeeds (OUT), or writes in any case
 *                    (UPDATED); `enum Extent` explains the sizes
 */
#pragma once
#include "common/syscalls.h"

#define ARGUMENTS(count) .known = true, .argument_count = count
#define EFFECTS(...) .effects = {__VA_ARGS__}
#define BY(who) .handling = HANDLED_BY_##who
#define ABSENT ARGUMENTS(0), .handling = HANDLED_AS_ABSENT
#define BLOCKS .blocks = true
#define SENDS(how) BLOCKS, .flow = FLOW_SEND, .payload = PAYLOAD_##how
#define RECEIVES(how) BLOCKS, .flow = FLOW_RECEIVE, .payload = PAYLOAD_##how
#define COMMANDS(argument, mask, list) .known = true, .selector = argument, .selector_mask = mask, .commands = list

#define PATH(pointer) {READS, STRING, pointer, 0, 0}
#define IN(pointer, type) {READS, FIXED, pointer, 0, sizeof(type)}
#define IN_ARRAY(pointer, count, type) {READS, PER_ARGUMENT, pointer, count, sizeof(type)}
#define OUT(pointer, type) {WRITES, FIXED, pointer, 0, sizeof(type)}
#define OUT_RESULT(pointer, limit, type) {WRITES, PER_RESULT, pointer, limit, sizeof(type)}
#define OUT_SOCKLEN(pointer, size) {WRITES, SOCKLEN, pointer, size, 0}
#define OUT_FD_SET(pointer) {WRITES, FD_BITS, pointer, 0, 0}
#define OUT_PER_PAGE(pointer, length) {WRITES, PAGE_BYTES, pointer, length, 0}
#define UPDATED(pointer, type) {WRITES_EVEN_ON_ERROR, FIXED, pointer, 0, sizeof(type)}
#define UPDATED_ARRAY(pointer, count, type) {WRITES_EVEN_ON_ERROR, PER_ARGUMENT, pointer, count, sizeof(type)}

/* Each list ends with an entry that is not `known`. */
extern const Command ioctl_commands[], fcntl_commands[], prctl_commands[], arch_prctl_commands[], futex_commands[];
extern const Command seccomp_commands[], ptrace_commands[];
