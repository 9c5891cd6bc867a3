/* The calls that read or change the program's signal state. See signals.h. */
#include "record/channels.h"
#include "record/inherited.h"
#include "record/signals.h"

#define UNBLOCKABLE (SIGNAL_BIT(SIGKILL) | SIGNAL_BIT(SIGSTOP))
#define MIN_ALTERNATE_STACK 2048

Action signal_actions[SIGNAL_COUNT + 1];
u64 handled_signals;

i64 signals_set_action(int signal, Action action) {
  bool handled = action.handler > (u64)SIG_IGN;
  /* Only the parent would learn how a process died, so the agent catches the signal and notes it in the log. */
  bool noted = action.handler == (u64)SIG_DFL && !(SIGNAL_BIT(signal) & (HARMLESS_BY_DEFAULT | UNBLOCKABLE));
  i64 result = 0;
  if (!(TRAP_SIGNALS & SIGNAL_BIT(signal)))
    result = handled || noted ? traps_catch(signal, action.flags & (SA_NOCLDSTOP | SA_NOCLDWAIT))
                              : sys(SYS_rt_sigaction, signal, &action, 0, sizeof action.mask);
  if (failed(result)) return result;
  signal_actions[signal] = action;
  handled_signals = handled ? handled_signals | SIGNAL_BIT(signal) : handled_signals & ~SIGNAL_BIT(signal);
  return 0;
}

void signals_note_ignored_traps(void) {
  for (int signal = 1; signal <= SIGNAL_COUNT; signal++)
    if (TRAP_SIGNALS & SIGNAL_BIT(signal)) sys(SYS_rt_sigaction, signal, 0, &signal_actions[signal], sizeof(u64));
}

void signals_start(const Inheritance *inherited) {
  sys(SYS_rt_sigprocmask, SIG_BLOCK, 0, &thread_signals()->mask, sizeof(u64));
  if (inherited->log_fd) thread_signals()->mask = inherited->mask;
  set_real_mask(~TRAP_SIGNALS);
  for (int signal = 1; signal <= SIGNAL_COUNT; signal++) {
    Action action = signal_actions[signal];
    if (!(TRAP_SIGNALS & SIGNAL_BIT(signal))) sys(SYS_rt_sigaction, signal, 0, &action, sizeof(u64));
    if (inherited->ignored & SIGNAL_BIT(signal)) action.handler = (u64)SIG_IGN;
    signals_set_action(signal, action);
  }
}

void signals_save_for_exec(Inheritance *inheritance) {
  inheritance->mask = thread_signals()->mask;
  for (int signal = 1; signal <= SIGNAL_COUNT; signal++)
    if (signal_actions[signal].handler == (u64)SIG_IGN) inheritance->ignored |= SIGNAL_BIT(signal);
}

static i64 change_action(int signal, u64 new, u64 old) {
  if (signal < 1 || signal > SIGNAL_COUNT) return -EINVAL;
  Action action, previous = signal_actions[signal];
  if (new) {
    if (!peek(&action, new, sizeof action)) return -EFAULT;
    action.mask &= ~UNBLOCKABLE;
    i64 result = signals_set_action(signal, action);
    if (failed(result)) return result;
  }
  return !old || poke(old, &previous, sizeof previous) ? 0 : -EFAULT;
}

static i64 change_mask(int how, u64 new, u64 old) {
  u64 set, previous = thread_signals()->mask;
  if (new) {
    if (!peek(&set, new, sizeof set)) return -EFAULT;
    if (how != SIG_BLOCK && how != SIG_UNBLOCK && how != SIG_SETMASK) return -EINVAL;
    u64 mask = how == SIG_BLOCK ? previous | set : how == SIG_UNBLOCK ? previous & ~set : set;
    thread_signals()->mask = mask & ~UNBLOCKABLE;
  }
  return !old || poke(old, &previous, sizeof previous) ? 0 : -EFAULT;
}

bool signals_on_alternate_stack(u64 sp) {
  u64 base = (u64)thread_signals()->stack.ss_sp;
  return !(thread_signals()->stack.ss_flags & SS_AUTODISARM_) && sp > base &&
         sp - base <= thread_signals()->stack.ss_size;
}

static i64 set_stack(stack_t stack, u64 sp) {
  u32 mode = stack.ss_flags & ~SS_AUTODISARM_;
  if (signals_on_alternate_stack(sp)) return -EPERM;
  if (mode != 0 && mode != SS_DISABLE && mode != SS_ONSTACK) return -EINVAL;
  if (mode != SS_DISABLE && stack.ss_size < MIN_ALTERNATE_STACK) return -ENOMEM;
  stack.ss_flags &= SS_AUTODISARM_;
  thread_signals()->stack = mode == SS_DISABLE ? (stack_t){.ss_flags = SS_DISABLE} : stack;
  return 0;
}

static i64 change_stack(u64 new, u64 old, u64 sp) {
  stack_t stack, previous = thread_signals()->stack;
  if (signals_on_alternate_stack(sp)) previous.ss_flags |= SS_ONSTACK;
  i64 result = !new ? 0 : peek(&stack, new, sizeof stack) ? set_stack(stack, sp) : -EFAULT;
  return failed(result) || !old || poke(old, &previous, sizeof previous) ? result : -EFAULT;
}

/* The registers are restored afterwards, by the code that replay shares. */
static i64 return_from_handler(const Context *context) {
  SignalFrame frame;
  if (!peek(&frame, context_signal_frame(context), offsetof(SignalFrame, info))) return RESULT_UNCAPTURED;
  thread_signals()->mask = frame.context.mask & ~UNBLOCKABLE;
  set_stack(frame.context.stack, frame.context.registers.rsp);
  return 0;
}

static i64 report_pending(u64 to) {
  u64 pending = 0;
  sys(SYS_rt_sigpending, &pending, sizeof pending);
  pending = (pending | signals_pending_traps()) & thread_signals()->mask;
  return poke(to, &pending, sizeof pending) ? 0 : -EFAULT;
}

static i64 change_state(const Call *call, Context *context) {
  const u64 *a = call->arguments;
  switch (call->number) {
  case SYS_rt_sigaction:
    return a[3] == sizeof(u64) ? change_action((int)a[0], a[1], a[2]) : -EINVAL;
  case SYS_rt_sigprocmask:
    return a[3] == sizeof(u64) ? change_mask((int)a[0], a[1], a[2]) : -EINVAL;
  case SYS_rt_sigpending:
    return report_pending(a[0]);
  case SYS_sigaltstack:
    return change_stack(a[0], a[1], context->registers.rsp);
  default:
    return return_from_handler(context);
  }
}

/* Waits under a mask of the call's own, which must not block the trap signals either. */
static i64 wait_with_mask(const Call *call, int argument) {
  Call adjusted = *call;
  struct {
    u64 address, size;
  } indirect = {0};
  u64 mask, *pointer = &adjusted.arguments[argument];
  if (call->number == SYS_pselect6 && *pointer && peek(&indirect, *pointer, sizeof indirect)) {
    *pointer = (u64)&indirect;
    pointer = &indirect.address;
  }
  if (!*pointer || !peek(&mask, *pointer, sizeof mask)) return signals_restart_or_eintr(make_call(call));

  set_real_mask(~TRAP_SIGNALS);
  i64 result = RESULT_RESTART;
  if (!signals_held()) {
    u64 real = mask & ~TRAP_SIGNALS;
    *pointer = (u64)&real;
    thread_signals()->temporary_mask = mask & ~UNBLOCKABLE;
    thread_signals()->in_temporary_mask = true;
    result = signals_pending_traps() & ~mask ? -EINTR : signals_restart_or_eintr(make_call(&adjusted));
    thread_signals()->in_temporary_mask = result == -EINTR;
  }
  set_real_mask(signals_real_mask());
  return result;
}

static i64 wait_for_signal(const Call *call) {
  u64 wanted;
  siginfo_t info;
  if (!peek(&wanted, call->arguments[0], sizeof wanted)) return -EFAULT;
  if (signals_take_pending_trap(wanted, &info))
    return !call->arguments[1] || poke(call->arguments[1], &info, sizeof info) ? info.si_signo : -EFAULT;
  Call adjusted = *call;
  wanted &= ~SIGNAL_BIT(TICK_SIGNAL); /* The agent's timer is not the program's to take. */
  adjusted.arguments[0] = (u64)&wanted;
  if (!call->arguments[1]) adjusted.arguments[1] = (u64)&info; /* The log names the sender in any case. */
  i64 result = signals_restart_or_eintr(make_call(&adjusted));
  if (!call->arguments[1] && result > 0) synchronisation_log_value((u64)(u32)info.si_code << 32 | (u32)info.si_pid);
  return result;
}

i64 signals_call(const Call *call, Context *context) {
  switch (call->number) {
  case SYS_rt_sigsuspend:
    return wait_with_mask(call, 0);
  case SYS_ppoll:
    return wait_with_mask(call, 3);
  case SYS_epoll_pwait:
  case SYS_epoll_pwait2:
    return wait_with_mask(call, 4);
  case SYS_pselect6:
    return wait_with_mask(call, 5);
  case SYS_rt_sigtimedwait:
    return wait_for_signal(call);
  }
  return call_without_signals(change_state, call, context);
}

i64 call_without_signals(i64 (*work)(const Call *, Context *), const Call *call, Context *context) {
  set_real_mask(~TRAP_SIGNALS);
  i64 result = signals_held() ? RESULT_RESTART : work(call, context);
  set_real_mask(signals_real_mask());
  return result;
}
