/*
 * Shortcuts take a hot `syscall` instruction to the agent without a trap.
 *
 * The instruction has two bytes and a jump needs five, and no instruction may be cut in two, as a branch or a signal
 * handler's return could land inside it. So the jump goes into a "door" nearby, which the supervisor has found by
 * disassembly (record/doors.ts). It leads to a stub on a page within its reach, and that to the agent, which builds the
 * Context that a trap would have given. The stub uses only rcx and r11, which a syscall destroys anyway, and never the
 * program's stack.
 *
 * Each shortcut is logged, so that a program which reads its own code finds the same bytes in replay. Taking one away
 * changes nothing else, so that is done whenever one is in the way: of a breakpoint, a single step or a mapping.
 */
#pragma once
#include "common/traps.h"

#define STUB_SIZE 64

/* Does nothing if a site lies in the code that it would replace or skip. Says whether it has been made. */
bool shortcut_make(const SyscallPatchEntry *entry);
/* A free place for a stub that can be reached from this address, or zero. */
u64 shortcut_find_room(u64 address);
/* Removes those that replace or skip any of these bytes, or whose stubs lie there. */
void shortcuts_vacate(u64 start, u64 end);
/* Puts the original bytes into a copy of the program's memory. */
void shortcuts_hide(u8 *copy, u64 address, u64 size);
/* Whether this address is on the way from a door to the agent. */
bool shortcuts_lead_through(u64 pc);
/* After a fault or a single step on that way: removes the shortcut, and moves to the program's own instruction. */
bool shortcuts_back_out(Context *context);
