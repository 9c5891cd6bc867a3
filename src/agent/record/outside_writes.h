/*
 * Captures what a process outside the recording writes to a file that the program has mapped as shared.
 *
 * Nothing tells of such a write, so the agent keeps a copy of the mapping and compares the two at calls. It cannot tell
 * who has changed a line, and logs all: the program's own writes change nothing when replay applies them again. A call's
 * entry is compared too, or a flag that the program sets and the other process clears would seem unchanged.
 *
 * That is exact for a write that falls within a call. One that falls between two calls reaches replay only at the
 * second, so verdicts name these mappings (recording/shared-mappings.ts).
 */
#pragma once
#include "record/record.h"

/* Must come before the contents are logged. `fd` is the file, or -1 to read the mapping itself. */
void outside_writes_watch(const Region *region, int fd);
void outside_writes_at_entry(void);
void outside_writes_at_exit(const Call *call, i64 result);
