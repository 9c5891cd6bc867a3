/*
 * A syscall patch takes a frequently run `syscall` instruction to the agent by a jump, which is much quicker than a
 * trap.
 *
 * The instruction has two bytes and a jump needs five, and no instruction may be cut in two, as a branch or a signal
 * handler's return could land inside it. So the jump goes to a patch site nearby, which the supervisor has found by
 * disassembly (src/recorder/patch-sites.ts). There are three kinds:
 *
 * - displaced: the first of a few instructions that lead up to the `syscall`. The stub runs copies of them.
 * - nop, padding: unused bytes in a long nop or behind the function. The `syscall` becomes a short jump to them.
 *
 * The jump leads to a stub on a page within its reach, and that to the agent, which builds the Context that a trap
 * would have given (bypass.c). The stub uses only rcx and r11, which a syscall destroys anyway, and never the program's
 * stack.
 *
 * Each patch is logged, so that a program which reads its own code finds the same bytes in replay. Removing one changes
 * nothing else, so that is done whenever one is in the way of a breakpoint, a single step or a mapping.
 */
#pragma once
#include "common/traps.h"

#define STUB_SIZE 64

/*
 * Returns whether it has been installed. It is not if an int3 (sites.h) lies in the code that it would replace or skip.
 */
bool syscall_patch_install(const SyscallPatchEntry *entry);
/* A free place for a stub that can be reached from this address, or zero. */
u64 syscall_patch_find_stub_slot(u64 address);
/* Removes the patches that replace or skip any of these bytes, or whose stubs lie there. */
void syscall_patches_remove_in(u64 start, u64 end);
/* Puts the original bytes into a copy of the program's memory. */
void syscall_patches_hide(u8 *copy, u64 address, u64 size);
/* Whether this address is in a stub, or is a patch site that only a short jump leads to. */
bool syscall_patches_contain(u64 pc);
/*
 * After a fault or a single step at such an address: removes the patch, and moves the pc to the program's own
 * instruction. Returns false if the pc is anywhere else.
 */
bool syscall_patches_back_out(Context *context);
