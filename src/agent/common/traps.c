#include "common/traps.h"

#include <linux/prctl.h>

#include "common/syscall_patches.h"
#include "common/vsyscalls.h"

#define SA_RESTORER 0x04000000

extern const u8 __executable_start[], __etext[], guarded_copy_access[], guarded_copy_fault[], return_from_trap[];

static TrapHandler trap_handler;
static u64 blocked_in_traps;
static void (*prepare_entry)(Context *);

bool in_agent_itself(const Context *context) {
  const Registers *r = &context->registers;
  bool in_own_code = r->rip >= (u64)__executable_start && r->rip < (u64)__etext;
  return (r->rsp >= AGENT_BASE && r->rsp < AGENT_END) || in_own_code;
}

bool in_agent(const Context *context) {
  return in_agent_itself(context) || syscall_patches_contain(context->registers.rip);
}

static bool back_out_of_patch(int signal, Context *context) {
  (void)signal;
  return syscall_patches_back_out(context);
}

bool (*traps_fault_filter)(int signal, Context *context) = back_out_of_patch;

bool is_syscall_trap(int signal, const siginfo_t *info) {
  return signal == SIGSYS && info->si_code == SI_USER_DISPATCH;
}

/* The kernel leaves this flag as the program has set it, and the agent's unaligned accesses would then fault. */
static void allow_unaligned_access(void) {
  __asm__ volatile("lea -%c0(%%rsp), %%rsp; pushf; andl %1, (%%rsp); popf; lea %c0(%%rsp), %%rsp"
                   :
                   : "i"(RED_ZONE), "i"((int)~ALIGNMENT_CHECK_FLAG)
                   : "cc", "memory");
}

static void on_trap(int signal, siginfo_t *info, Context *context) {
  Registers *r = &context->registers;
  if (r->flags & ALIGNMENT_CHECK_FLAG) allow_unaligned_access();
  if (is_fault(signal, info) && (vsyscalls_on_fault(signal, info, context) || traps_fault_filter(signal, context)))
    return;
  if (!in_agent(context) || !is_fault(signal, info)) {
    trap_handler(signal, info, context);
  } else if (r->rip == (u64)guarded_copy_access) {
    r->rip = (u64)guarded_copy_fault;
  } else if (is_syscall_trap(signal, info)) { /* The vDSO fell back on the kernel for the agent's clock. */
    r->rax = (u64)sys(r->rax, r->rdi, r->rsi);
  } else if (is_int3(signal, info)) { /* From traps_enter. */
    memset(r, 0, offsetof(Registers, segments));
    context->mask = blocked_in_traps;
    bypass_start(trap_handler, context);
    traps_note_stack(&context->stack);
    prepare_entry(context);
  } else {
    fatal("go on after a fault in the agent itself", 0);
  }
}

i64 traps_catch(int signal, u64 flags) {
  Action action = {
      .handler = (u64)on_trap,
      .flags = flags | SA_SIGINFO | SA_ONSTACK | SA_RESTART | SA_RESTORER,
      .restorer = (u64)return_from_trap,
      /* The handlers of other signals only note the signal, and must not be interrupted. */
      .mask = flags & SA_NODEFER ? blocked_in_traps : ALL_SIGNALS,
  };
  return sys(SYS_rt_sigaction, signal, &action, 0, sizeof action.mask);
}

void traps_install(TrapHandler handler, u64 blocked) {
  trap_handler = handler;
  blocked_in_traps = blocked;
  for (int signal = 1; signal <= SIGNAL_COUNT; signal++)
    if (TRAP_SIGNALS & SIGNAL_BIT(signal)) must(traps_catch(signal, SA_NODEFER), "install signal handlers");
}

void traps_catch_syscalls(void) {
  must(sys(SYS_prctl, PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_ON, __executable_start,
           __etext - __executable_start, 0),
       "turn on Syscall User Dispatch, which needs Linux 5.11 or later");
}

void traps_remove(void) { sys(SYS_prctl, PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_OFF); }

void traps_enter(void (*prepare)(Context *)) {
  prepare_entry = prepare;
  for (;;) __asm__ volatile("int3" ::: "memory");
}
