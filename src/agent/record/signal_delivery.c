/* Holds the signals that arrive, and delivers them where replay can do the same. See signals.h. */
#include "record/fingerprints.h"
#include "record/signals.h"
#include "record/unrecorded.h"

#define FPU_ALIGNMENT 64UL
#define FRAME_ALIGNMENT 16UL

bool signals_held(void) { return thread_signals()->held_count > 0; }
u64 signals_pending_traps(void) { return thread_signals()->pending_trap_set; }

static u64 effective_mask(void) {
  return thread_signals()->in_temporary_mask ? thread_signals()->temporary_mask : thread_signals()->mask;
}

u64 signals_real_mask(void) {
  return (thread_signals()->mask | (signals_held() ? handled_signals : 0)) & ~TRAP_SIGNALS;
}

static void send_again(const siginfo_t *info) {
  sys(SYS_rt_tgsigqueueinfo, sys(SYS_getpid), sys(SYS_gettid), info->si_signo, info);
}

static NORETURN void die(int signal, Context *context) {
  log_ending(ENDING_SIGNALLED, (u32)signal);
  set_real_mask(ALL_SIGNALS);
  sys(SYS_rt_sigaction, signal, &(Action){0}, 0, sizeof(u64));
  sys(SYS_tkill, sys(SYS_gettid), signal);
  context->mask = ~SIGNAL_BIT(signal);
  resume(context);
}

static void hold(const siginfo_t *info, Context *context) {
  int signal = info->si_signo;
  u64 handler = signal_actions[signal].handler;
  if (TRAP_SIGNALS & SIGNAL_BIT(signal) & effective_mask()) {
    thread_signals()->pending_traps[signal] = *info;
    thread_signals()->pending_trap_set |= SIGNAL_BIT(signal);
  } else if (handler == (u64)SIG_DFL) {
    /* The first process of a pid namespace gets only the signals that it handles. */
    if (!(HARMLESS_BY_DEFAULT & SIGNAL_BIT(signal)) && sys(SYS_getpid) != 1) die(signal, context);
  } else if (handler != (u64)SIG_IGN && thread_signals()->held_count < MAX_HELD) {
    thread_signals()->held[thread_signals()->held_count++] = *info;
    if (thread_signals()->held_count == 1) ticks_begin_holding();
  }
}

void signals_arrived(const siginfo_t *info, Context *context) {
  if (is_tick(info)) {
    detach_notice_request(info);
    on_tick(context);
  } else {
    hold(info, context);
  }
  if (!signals_held() && !detach_is_wanted) return;
  context->mask |= signals_real_mask();
  Registers *r = &context->registers;
  if (r->rip == (u64)interruptible_syscall_site && r->rcx == r->rip + SYSCALL_LENGTH) {
    r->rip += SYSCALL_LENGTH;
    r->rax = (u64)RESULT_RESTART;
  }
}

i64 signals_restart_or_eintr(i64 result) {
  if (result != RESULT_RESTART && result != -EINTR) return result;
  /* If no signal is held, the agent's own timer has interrupted the call. */
  if (!signals_held()) return RESULT_RESTART;
  return signal_actions[thread_signals()->held[0].si_signo].flags & SA_RESTART ? result : -EINTR;
}

bool signals_take_pending_trap(u64 among, siginfo_t *info) {
  if (!(thread_signals()->pending_trap_set & among)) return false;
  *info = thread_signals()->pending_traps[__builtin_ctzl(thread_signals()->pending_trap_set & among) + 1];
  thread_signals()->pending_trap_set &= ~SIGNAL_BIT(info->si_signo);
  return true;
}

/* Lays out a frame as the kernel would, and returns where it ends, or zero if the stack has no room. */
static u64 push_frame(const siginfo_t *info, const Context *context, SignalEvent *event) {
  const Action *action = &signal_actions[info->si_signo];
  u64 sp = context->registers.rsp, end = sp - RED_ZONE, fpu_size = context_fpu_size(context);
  bool was_on_stack = signals_on_alternate_stack(sp);
  bool switches = (action->flags & SA_ONSTACK) && thread_signals()->stack.ss_size && !was_on_stack;
  if (switches) end = (u64)thread_signals()->stack.ss_sp + thread_signals()->stack.ss_size;
  u64 fpu = (end - fpu_size) & -FPU_ALIGNMENT;
  event->frame = ((fpu - sizeof(SignalFrame)) & -FRAME_ALIGNMENT) - sizeof(u64);
  if ((switches || was_on_stack) && event->frame <= (u64)thread_signals()->stack.ss_sp) return 0;

  SignalFrame frame = {.return_address = action->restorer, .context = *context, .info = *info};
  frame.context.registers.fpu = (u8 *)fpu;
  frame.context.stack = thread_signals()->stack;
  frame.context.mask = frame.context.registers.old_mask = thread_signals()->mask;
  if (!poke(fpu, context->registers.fpu, fpu_size) || !poke(event->frame, &frame, sizeof frame)) return 0;
  if (thread_signals()->stack.ss_flags & SS_AUTODISARM_) thread_signals()->stack = (stack_t){.ss_flags = SS_DISABLE};
  return fpu + fpu_size;
}

static u32 sender_of(const siginfo_t *info) {
  int code = info->si_code;
  return code == SI_USER || code == SI_QUEUE || code == SI_TKILL || info->si_signo == SIGCHLD ? (u32)info->si_pid : 0;
}

static void deliver(const siginfo_t *info, Context *context, u32 delivery) {
  int signal = info->si_signo;
  parallel_lock();
  SignalEvent event = {
      .signal = (u32)signal, .delivery = delivery, .pc = context->registers.rip, .sender = sender_of(info)};
  Action action = signal_actions[signal];
  bool handled = handled_signals & ~effective_mask() & SIGNAL_BIT(signal);
  if (delivery == DELIVERY_FAULT) fingerprints_before_fault(info, context, !handled);
  u64 frame_end = handled ? push_frame(info, context, &event) : 0;
  event.handler = frame_end ? action.handler : 0;
  log_begin(EVENT_SIGNAL, &event, sizeof event);
  if (frame_end) log_memory(event.frame, frame_end - event.frame, NULL);
  log_commit();
  if (!frame_end) die(handled ? SIGSEGV : signal, context);

  context_enter_handler(context, &event);
  thread_signals()->mask = effective_mask() | action.mask | (action.flags & SA_NODEFER ? 0 : SIGNAL_BIT(signal));
  thread_signals()->in_temporary_mask = false;
  action.handler = (u64)SIG_DFL;
  if (action.flags & SA_RESETHAND) signals_set_action(signal, action);
}

void signals_deliver_fault(const siginfo_t *info, Context *context) {
  set_real_mask(~TRAP_SIGNALS);
  deliver(info, context, DELIVERY_FAULT);
  set_real_mask(signals_real_mask());
}

void signals_deliver_held(Context *context) {
  siginfo_t info;
  while (signals_take_pending_trap(~effective_mask(), &info)) hold(&info, context);
  while (thread_signals()->held_count) {
    set_real_mask(ALL_SIGNALS);
    info = thread_signals()->held[0];
    thread_signals()->held_count--;
    memmove(thread_signals()->held, thread_signals()->held + 1, thread_signals()->held_count * sizeof info);
    if (!thread_signals()->held_count) ticks_end_holding();
    set_real_mask(~TRAP_SIGNALS);
    if (handled_signals & ~effective_mask() & SIGNAL_BIT(info.si_signo)) deliver(&info, context, DELIVERY_AFTER_EVENT);
    else send_again(&info); /* It has been blocked since, or has lost its handler. */
    set_real_mask(signals_real_mask()); /* The next pending signal arrives here. */
  }
  thread_signals()->in_temporary_mask = false;
}

void signals_detach_handlers(void) {
  /* Ignoring a signal discards it, and so the last ticks. */
  sys(SYS_rt_sigaction, TICK_SIGNAL, &(Action){.handler = (u64)SIG_IGN}, 0, sizeof(u64));
  for (int signal = 1; signal <= SIGNAL_COUNT; signal++)
    sys(SYS_rt_sigaction, signal, &signal_actions[signal], 0, sizeof(u64));
}

void signals_detach_thread(Context *context) {
  siginfo_t info;
  for (u32 i = 0; i < thread_signals()->held_count; i++) send_again(thread_signals()->held + i);
  while (signals_take_pending_trap(ALL_SIGNALS, &info)) send_again(&info);
  replace_alternate_stack(&thread_signals()->stack);
  context->stack = thread_signals()->stack;
  context->mask = thread_signals()->mask;
}
