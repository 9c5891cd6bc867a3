/*
 * How the agent gets control. After start-up it runs only in signal handlers, on a stack of its own: SIGSYS for a
 * syscall (by the kernel's Syscall User Dispatch), SIGTRAP for an int3 (sites.h) or a single step, SIGSEGV and the like
 * for a fault. The program's whole state is then in a Context, the kernel's `struct ucontext`, and the agent acts on
 * the program by changing that and resuming it.
 *
 * A syscall patch (syscall_patches.h) comes to the same handler with the same Context, only without the kernel.
 */
#pragma once
#include "common/fpu.h"

#define SIGNAL_COUNT 64
#define SIGNAL_BIT(signal) (1UL << ((signal) - 1))
#define ALL_SIGNALS (~0UL)
/*
 * The signals that an instruction can raise. They are never really blocked, or the kernel would kill the process at the
 * next one.
 */
#define TRAP_SIGNALS                                                                                          \
  (SIGNAL_BIT(SIGSYS) | SIGNAL_BIT(SIGTRAP) | SIGNAL_BIT(SIGSEGV) | SIGNAL_BIT(SIGBUS) | SIGNAL_BIT(SIGFPE) | \
   SIGNAL_BIT(SIGILL))

#define CARRY_FLAG 0x1UL
/* Always set in the flags, but not every machine sets it in the copy that a syscall leaves in r11. */
#define FIXED_FLAG 0x2UL
#define ARITHMETIC_FLAGS 0x8d5UL
#define TRAP_FLAG 0x100UL
#define DIRECTION_FLAG 0x400UL
#define ALIGNMENT_CHECK_FLAG 0x40000UL
#define PAGE_FAULT_WRITE 0x2
#define PAGE_FAULT_FETCH 0x10
#define RED_ZONE 128
#define SYSCALL_LENGTH 2
#define OPCODE_INT3 0xcc
#define OPCODE_PUSHF 0x9c
#define SI_SECCOMP 1
#define SI_USER_DISPATCH 2

/* The kernel's layouts, which differ from libc's. */
typedef struct {
  u64 handler, flags, restorer, mask;
} Action;

typedef struct {
  u64 r8, r9, r10, r11, r12, r13, r14, r15, rdi, rsi, rbp, rbx, rdx, rax, rcx, rsp, rip, flags;
  u64 segments, error, trap, old_mask, fault_address;
  u8 *fpu;
  u64 reserved[8];
} Registers;

typedef struct {
  u64 flags, link;
  stack_t stack;
  Registers registers;
  u64 mask;
} Context;

typedef struct {
  u64 return_address;
  Context context;
  siginfo_t info;
} SignalFrame;

typedef void (*TrapHandler)(int signal, siginfo_t *info, Context *context);

#define TRAP_STACK_SIZE (256 * 1024UL)

/* Sends the trap signals to `handler`, with `blocked` masked meanwhile. */
void traps_install(TrapHandler handler, u64 blocked);
/* Makes this thread's syscalls trap. Neither a new thread nor a forked child inherits that. */
void traps_catch_syscalls(void);
/* Sends one more signal to that handler. `flags` are added to the SA_ flags that the agent needs. */
i64 traps_catch(int signal, u64 flags);
void traps_remove(void);

/* Sees each fault before the handler does. If it returns true, the program goes on and the handler is not called. */
extern bool (*traps_fault_filter)(int signal, Context *context);

/* Calls `prepare` with a clean Context, and resumes it. This is how the program starts. */
NORETURN void traps_enter(void (*prepare)(Context *));
NORETURN void resume(Context *context);

/* bypass.c */
/* `real` is a Context that the kernel has made, which tells how this processor saves its registers. */
void bypass_start(TrapHandler handler, const Context *real);
bool traps_can_be_bypassed(void);
/*
 * Says which stack the next syscall patch is to use. It must be the alternate stack of the thread that is about to run.
 */
void traps_note_stack(const stack_t *stack);
/*
 * The top of that stack. A syscall patch reads this relative to GS, whose base is zero unless threads run in parallel.
 */
extern u64 bypass_stack_top;
/* Like `resume`, but several times quicker, as it leaves the signal mask and the alternate stack as they are. */
NORETURN void traps_return(Context *context);
/*
 * Lets a syscall patch put off saving the vector registers until traps_fpu asks for them. Only safe with one kernel
 * thread.
 */
extern bool traps_defer_fpu;
Fpu *traps_fpu(const Context *context);
/* Like `resume`, for the general registers alone. */
NORETURN void load_registers(const Registers *registers);
void syscall_patch_entry(void);

/* Whether the signal has interrupted the agent, and not the program. */
bool in_agent_itself(const Context *context);
/* The same, but a syscall patch's jump and stub count as the agent too. */
bool in_agent(const Context *context);
bool is_syscall_trap(int signal, const siginfo_t *info);
static inline bool came_through_patch(const siginfo_t *info) { return !info->si_call_addr; }
/* Whether an instruction has raised the signal, as against a process or a timer. A syscall and an int3 count too. */
static inline bool is_fault(int signal, const siginfo_t *info) {
  return (TRAP_SIGNALS & SIGNAL_BIT(signal)) && info->si_code > 0;
}
static inline bool is_int3(int signal, const siginfo_t *info) {
  return signal == SIGTRAP && info->si_code == SI_KERNEL;
}
static inline bool is_step(int signal, const siginfo_t *info) {
  return signal == SIGTRAP && info->si_code == TRAP_TRACE;
}
static inline bool is_write_fault(int signal, const Context *context) {
  return signal == SIGSEGV && (context->registers.error & PAGE_FAULT_WRITE);
}
static inline void set_real_mask(u64 mask) { sys(SYS_rt_sigprocmask, SIG_SETMASK, &mask, 0, sizeof mask); }

/* entry.S. A signal handler can tell whether this syscall is about to be restarted, and end it instead. */
i64 interruptible_syscall(u64 number, const u64 *arguments);
extern const u8 interruptible_syscall_site[];
void replace_alternate_stack(const stack_t *stack);
/* Calls clone, and in the new thread `run` on the given stack. */
i64 clone_thread(u64 flags, void *stack, void (*run)(void), u64 thread_pointer);
