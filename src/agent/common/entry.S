/* The few routines that C cannot express. Their declarations are in base.h, traps.h and replay/trampolines.c. */
#include <asm/unistd.h>

#define START_STACK_SIZE 65536
#define TRAP_FLAG 0x100
/* Offsets in Registers. */
#define SAVED_RDI 64
#define SAVED_RCX 112
#define SAVED_RSP 120
#define SAVED_RIP 128
#define SAVED_FLAGS 136

#define LABEL(name) .globl name; .hidden name; name:

        .bss
        .balign 16
        .skip START_STACK_SIZE
start_stack_top:

        .text
/* The kernel's stack becomes the program's, so the agent leaves no trace on it. */
        .globl _start
_start: mov %rsp, %rdi
        lea start_stack_top(%rip), %rsp
        call agent_main

LABEL(resume)
        mov %rdi, %rsp
LABEL(return_from_trap)
        mov $__NR_rt_sigreturn, %eax
        syscall
        ud2

/* If the copy faults, the trap handler (traps.c) moves the pc from guarded_copy_access to guarded_copy_fault. */
LABEL(guarded_copy)
        mov %rdx, %rcx
LABEL(guarded_copy_access)
        rep movsb
        mov $1, %eax
        ret
LABEL(guarded_copy_fault)
        xor %eax, %eax
        ret

/* rcx is zero until the syscall instruction has run. A handler that finds the pc at that instruction
   can thus tell a call that has not begun from one that the kernel is about to restart. */
LABEL(interruptible_syscall)
        mov %rdi, %rax
        mov 40(%rsi), %r9
        mov 32(%rsi), %r8
        mov 24(%rsi), %r10
        mov 16(%rsi), %rdx
        mov (%rsi), %rdi
        mov 8(%rsi), %rsi
        xor %ecx, %ecx
LABEL(interruptible_syscall_site)
        syscall
        ret

/* The kernel refuses to change the alternate stack while the stack pointer is on it. */
LABEL(replace_alternate_stack)
        mov %rsp, %rdx
        xor %esp, %esp
        xor %esi, %esi
        mov $__NR_sigaltstack, %eax
        syscall
        mov %rdx, %rsp
        ret

LABEL(clone_thread)
        mov %rdx, %r9
        mov %rcx, %r8
        mov $__NR_clone, %eax
        syscall
        test %rax, %rax
        jz 1f
        ret
1:      call *%r9

/*
 * Moves to the agent's stack, pushes the general registers in the order of Registers, and calls `handler` with them.
 * The register `pc` is saved as the pc, and `scratch` is overwritten. No flag may change before the flags are saved.
 */
        .macro enter_agent handler, stack_top, pc, scratch
        mov %rsp, %\scratch
        mov \stack_top(%rip), %rsp
        pushfq
        .irp register, \pc, \scratch, rcx, rax, rdx, rbx, rbp, rsi, rdi, r15, r14, r13, r12, r11, r10, r9, r8
        push %\register
        .endr
        cld
        mov %rsp, %rdi
        call \handler
        .endm

/* The stub has put the return address into rcx. */
LABEL(syscall_patch_entry)
        enter_agent syscall_patch_handler, %gs:bypass_stack_top, rcx, r11

/* The stub has saved rax, and the handler knows the pc. */
LABEL(trampoline_entry)
        enter_agent trampoline_handler, bypass_stack_top, rax, rax

/*
 * After a syscall, rcx equals the pc, so a jump through it will do. Otherwise, or with the trap flag set, only the
 * slower iretq can load the pc together with all other registers.
 */
LABEL(load_registers)
        mov %ss, %eax
        push %rax
        push SAVED_RSP(%rdi)
        push SAVED_FLAGS(%rdi)
        mov %cs, %eax
        push %rax
        mov SAVED_RIP(%rdi), %rax
        push %rax
        xor SAVED_RCX(%rdi), %rax
        mov SAVED_FLAGS(%rdi), %rcx
        and $TRAP_FLAG, %ecx
        or %rcx, %rax
        .set offset, 0
        .irp register, r8, r9, r10, r11, r12, r13, r14, r15, rsi, rsi, rbp, rbx, rdx, rax, rcx
        mov offset(%rdi), %\register
        .set offset, offset + 8
        .endr
        mov SAVED_RDI(%rdi), %rdi
        jz 1f
        iretq
1:      add $16, %rsp
        popfq
        pop %rsp
        jmp *%rcx
