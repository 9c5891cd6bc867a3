/*
 * The legacy vsyscall page. A call into it faults, and the kernel then reads a clock without Syscall User Dispatch.
 * Only seccomp sees that. So a filter makes it trap, and the agent sends the program to a stub that makes the same
 * call as a syscall. Replay always has that filter. Recording has it only for a program that names the page
 * (src/recorder/load-plan.ts), as a filter is there for good, and may need no_new_privs.
 */
#pragma once
#include <linux/filter.h>
#include <linux/seccomp.h>

#include "common/traps.h"

#define VSYSCALL_PAGE 0xffffffffff600000UL
#define VSYSCALL_STUB AGENT_END
/* Tells this trap from those of the program's own filters. */
#define VSYSCALL_TRAP_DATA 0x7673

/* The start of a filter. No other code runs in the kernel's half of the addresses. */
#define TRAP_VSYSCALLS                                                                                  \
  BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, instruction_pointer) + sizeof(u32)), \
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, VSYSCALL_PAGE >> 32, 0, 1),                                   \
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP | VSYSCALL_TRAP_DATA)

/* Writes the stub to its page, installs the filter, and returns the stub's size. */
u64 vsyscalls_start(void);
/* Returns whether the fault was a call into the page, and the program can go on. */
bool vsyscalls_on_fault(int signal, const siginfo_t *info, Context *context);
