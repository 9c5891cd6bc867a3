/* See tracer.h. */
#include "record/tracer.h"

#include <elf.h>
#include <linux/futex.h>
#include <linux/prctl.h>
#include <sys/ptrace.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <time.h>

#include "record/signals.h"

#define EXIT_CODE_MASK 0xff
#define SELECTOR_MASK 0xffff
#define USER_STACK_SELECTOR 0x2b
#define RECHECK_NANOSECONDS 2000000

/* The id is zero unless there is a tracer that has yet to be waited for. */
static struct {
  u32 id, status;
  bool has_exited;
} tracer;

static bool is_tracer(void) { return this_thread()->id == tracer.id && !tracer.has_exited; }

void tracer_after_fork(void) { tracer.id = 0; }

i64 tracer_create(const Call *call, const Context *context) {
  if (tracer.id) return RESULT_UNCAPTURED;
  Call as_thread = *call;
  as_thread.arguments[0] = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD;
  i64 id = threads_create(&as_thread, context);
  if (!failed(id)) tracer = (typeof(tracer)){.id = (u32)id};
  return id;
}

bool tracer_claims(const Call *call) {
  if (!tracer.id) return false;
  if (!is_tracer()) return call->number == SYS_wait4 && (u32)call->arguments[0] == tracer.id;
  if (call->number == SYS_prctl) return call->arguments[0] == PR_SET_PDEATHSIG;
  return call->number == SYS_getpid || call->number == SYS_getppid || call->number == SYS_rt_sigaction ||
         call->number == SYS_ptrace || call->number == SYS_wait4 || call->number == SYS_exit ||
         call->number == SYS_exit_group;
}

void tracer_wait_while_stopped(const Context *context) {
  Thread *thread = this_thread();
  /* A parallel tracer either sees that this thread has left the agent, or is seen to be attached. */
  if (is_parallel) __atomic_store_n(&thread->context, NULL, __ATOMIC_SEQ_CST);
  if (!__atomic_load_n(&thread->is_stopped, __ATOMIC_SEQ_CST)) return;
  thread->context = context;
  if (!is_parallel) {
    YieldEvent yield = {.point = YIELD_POINT_AFTER_EVENT, .pc = context->registers.rip};
    log_begin(EVENT_YIELD, &yield, sizeof yield);
    log_commit();
  }
  bool had_turn = thread->has_turn, was_cut = log_is_cut();
  if (had_turn) turn_release();
  while (thread->is_stopped && log_is_cut() == was_cut)
    sys(SYS_futex, &thread->is_stopped, FUTEX_WAIT_PRIVATE, true, &(struct timespec){.tv_nsec = RECHECK_NANOSECONDS});
  if (had_turn) turn_acquire();
  if (!is_parallel) {
    log_begin(EVENT_RESUME, NULL, 0);
    log_commit();
  }
  tracer_wait_while_stopped(context);
}

static void let_go(Thread *thread) {
  thread->stopped_context = NULL;
  thread->is_stopped = false;
  sys(SYS_futex, &thread->is_stopped, FUTEX_WAKE_PRIVATE, 1);
}

static i64 store(u64 address, const void *bytes, u64 size) {
  if (!poke(address, bytes, size)) return -EFAULT;
  log_memory(address, size, NULL);
  return 0;
}

static struct user_regs_struct registers_of(const Thread *thread) {
  const Registers *r = &thread->stopped_context->registers;
  return (struct user_regs_struct){
      .r8 = r->r8, .r9 = r->r9, .r10 = r->r10, .r11 = r->r11, .r12 = r->r12, .r13 = r->r13, .r14 = r->r14,
      .r15 = r->r15, .rdi = r->rdi, .rsi = r->rsi, .rbp = r->rbp, .rbx = r->rbx, .rdx = r->rdx, .rax = r->rax,
      .rcx = r->rcx, .rsp = r->rsp, .rip = r->rip, .eflags = r->flags, .orig_rax = ~0UL,
      .cs = r->segments & SELECTOR_MASK, .ss = USER_STACK_SELECTOR, .fs_base = thread->thread_pointer,
  };
}

static i64 get_register_set(const Thread *thread, u64 set, u64 vector) {
  struct user_regs_struct general = registers_of(thread);
  const Context *context = thread->stopped_context;
  u64 size = set == NT_PRSTATUS     ? sizeof general
             : set == NT_FPREGSET   ? sizeof(struct user_fpregs_struct)
             : set == NT_X86_XSTATE ? context_fpu_size(context) & -sizeof(u64)
                                    : 0;
  struct iovec buffer;
  if (!peek(&buffer, vector, sizeof buffer)) return -EFAULT;
  if (!size || buffer.iov_len % sizeof(u64)) return -EINVAL;
  buffer.iov_len = min(buffer.iov_len, size);
  const void *bytes = set == NT_PRSTATUS ? (const void *)&general : context->registers.fpu;
  return failed(store((u64)buffer.iov_base, bytes, buffer.iov_len)) ? -EFAULT : store(vector, &buffer, sizeof buffer);
}

static i64 trace(u64 request, u32 id, u64 address, u64 data) {
  Thread *thread = threads_find(id);
  if (request == PTRACE_ATTACH) {
    /* The kernel may still list a thread that has ended, and any other id is another process's. */
    if (!thread && sys(SYS_tgkill, sys(SYS_getpid), id, 0) == 0) return -EPERM;
    if (!thread) return sys(SYS_kill, id, 0) == -ESRCH ? -ESRCH : RESULT_UNCAPTURED;
    if (thread == this_thread() || thread->is_stopped) return -EPERM;
    __atomic_store_n(&thread->is_stopped, true, __ATOMIC_SEQ_CST);
    return 0;
  }
  if (!thread || !thread->stopped_context) return -ESRCH;
  if (request == PTRACE_GETREGSET) return get_register_set(thread, address, data);
  if (request == PTRACE_GETREGS) {
    struct user_regs_struct general = registers_of(thread);
    return store(data, &general, sizeof general);
  }
  if (request == PTRACE_KILL) {
    log_ending(ENDING_SIGNALLED, SIGKILL);
    return sys(SYS_kill, sys(SYS_getpid), SIGKILL);
  }
  if (request != PTRACE_DETACH || data) return RESULT_UNCAPTURED;
  let_go(thread);
  return 0;
}

/* Neither wait lasts long, so the caller lets others run and tries again. */
static i64 wait_again(const Call *call) {
  if (call->arguments[2] & WNOHANG) return 0;
  parallel_unlock();
  threads_yield();
  return RESULT_RESTART;
}

static i64 report(const Call *call, int status) {
  if (call->arguments[1] && !poke(call->arguments[1], &status, sizeof status)) return -EFAULT;
  return (u32)call->arguments[0];
}

/* A thread counts as stopped wherever it is in the agent, as it will wait before it leaves. */
static i64 wait_for_stop(const Call *call) {
  if ((int)call->arguments[0] <= 0) return RESULT_UNCAPTURED;
  Thread *thread = threads_find((u32)call->arguments[0]);
  if (!thread || !thread->is_stopped) return -ECHILD;
  if (thread->stopped_context) return wait_again(call);
  thread->stopped_context = __atomic_load_n(&thread->context, __ATOMIC_SEQ_CST);
  if (thread->stopped_context) return report(call, W_STOPCODE(SIGSTOP));
  tick_send(thread->id);
  return wait_again(call);
}

static i64 wait_for_tracer(const Call *call) {
  if (!(call->arguments[2] & (__WALL | __WCLONE))) return -ECHILD; /* It has no exit signal. */
  if (!tracer.has_exited) return wait_again(call);
  tracer.id = 0;
  return report(call, (int)tracer.status);
}

static NORETURN void exit_tracer(const Call *call, const Context *context) {
  tracer.status = W_EXITCODE(call->arguments[0] & EXIT_CODE_MASK, 0);
  tracer.has_exited = true;
  threads_visit(let_go);
  if (call->number == SYS_exit) threads_exit(call);
  threads_kill(call, context);
}

/* The tracer's own handlers are not kept, so a fault in it goes to the program's. */
static i64 ignore_action(const Call *call) {
  u64 signal = (u32)call->arguments[0], old = call->arguments[2];
  if (signal < 1 || signal > SIGNAL_COUNT) return -EINVAL;
  return !old || poke(old, signal_actions + signal, sizeof(Action)) ? 0 : -EFAULT;
}

i64 tracer_call(const Call *call, const Context *context) {
  const u64 *a = call->arguments;
  parallel_lock();
  switch (call->number) {
  case SYS_getpid:
    return tracer.id;
  case SYS_getppid:
    return sys(SYS_getpid);
  case SYS_prctl: /* As a thread it ends with its parent anyway. */
    return 0;
  case SYS_rt_sigaction:
    return ignore_action(call);
  case SYS_ptrace:
    return trace(a[0], (u32)a[1], a[2], a[3]);
  case SYS_wait4:
    return is_tracer() ? wait_for_stop(call) : wait_for_tracer(call);
  default:
    exit_tracer(call, context);
  }
}
