/* Holds the signals that arrive, and delivers them where replay can do the same. See signals.h. */
#include <time.h>

#include "record/signals.h"

#define TICK_NANOSECONDS 2000000L
/* A signal is held for this long at most. Then it is delivered anyway, and the recording ends. */
#define MAX_HOLD_TICKS (10 * 1000000000L / TICK_NANOSECONDS)
/* Holding one signal blocks the rest, so only trap signals and one that races the return can add to it. */
#define MAX_HELD 16
#define FPU_ALIGNMENT 64UL
#define FRAME_ALIGNMENT 16UL

static ProgramSignals *const state = &program_signals;
static siginfo_t held[MAX_HELD], parked[SIGSYS + 1];
static volatile u32 held_count;
static volatile u64 parked_set;
static int timer = -1;
static u64 ticks;

bool signals_held(void) { return held_count > 0; }
u64 signals_parked(void) { return parked_set; }

static u64 effective_mask(void) { return state->in_temporary_mask ? state->temporary_mask : state->mask; }

u64 signals_real_mask(void) { return (state->mask | (held_count ? state->handled : 0)) & ~TRAP_SIGNALS; }

static void set_ticking(bool on) {
  struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGSYS, .sigev_value.sival_ptr = &timer};
  if (timer < 0 && on) sys(SYS_timer_create, CLOCK_MONOTONIC, &event, &timer);
  struct timespec period = {.tv_nsec = on ? TICK_NANOSECONDS : 0};
  struct itimerspec setting = {period, period};
  sys(SYS_timer_settime, timer, 0, &setting, 0);
  ticks = 0;
}

static void send_again(const siginfo_t *info) {
  sys(SYS_rt_tgsigqueueinfo, sys(SYS_getpid), sys(SYS_gettid), info->si_signo, info);
}

static NORETURN void die(int signal, Context *context) {
  log_ending(ENDING_SIGNALLED, (u32)signal);
  set_real_mask(ALL_SIGNALS);
  sys(SYS_rt_sigaction, signal, &(Action){0}, 0, sizeof state->mask);
  sys(SYS_tkill, sys(SYS_gettid), signal);
  context->mask = ~SIGNAL_BIT(signal);
  resume(context);
}

static void on_tick(Context *context) {
  if (in_agent(context)) return;
  if (++ticks > MAX_HOLD_TICKS) {
    log_cut(CUT_HELD_SIGNAL, (u32)held[0].si_signo);
    record_detach(context);
  }
  if ((ticks & (ticks - 1)) == 0) spin_begin(context); /* Ever more rarely, as it costs a long computation time. */
}

static void hold(const siginfo_t *info, Context *context) {
  int signal = info->si_signo;
  u64 handler = state->actions[signal].handler;
  if (TRAP_SIGNALS & SIGNAL_BIT(signal) & effective_mask()) {
    parked[signal] = *info;
    parked_set |= SIGNAL_BIT(signal);
  } else if (handler == (u64)SIG_DFL) {
    die(signal, context);
  } else if (handler != (u64)SIG_IGN && held_count < MAX_HELD) {
    held[held_count++] = *info;
    if (held_count == 1) set_ticking(true);
  }
}

void signals_arrived(const siginfo_t *info, Context *context) {
  bool tick = info->si_signo == SIGSYS && info->si_code == SI_TIMER && info->si_value.sival_ptr == &timer;
  if (!tick) hold(info, context);
  if (!held_count) return;
  if (tick) on_tick(context);
  context->mask |= signals_real_mask();
  Registers *r = &context->registers;
  if (r->rip == (u64)interruptible_syscall_site && r->rcx == r->rip + SYSCALL_LENGTH) {
    r->rip += SYSCALL_LENGTH;
    r->rax = (u64)RESULT_RESTART;
  }
}

i64 signals_settle_result(i64 result) {
  return result == RESULT_RESTART && !(state->actions[held[0].si_signo].flags & SA_RESTART) ? -EINTR : result;
}

bool signals_unpark(u64 among, siginfo_t *info) {
  if (!(parked_set & among)) return false;
  *info = parked[__builtin_ctzl(parked_set & among) + 1];
  parked_set &= ~SIGNAL_BIT(info->si_signo);
  return true;
}

/* Lays out a frame as the kernel would, and returns where it ends, or zero if the stack has no room. */
static u64 push_frame(const siginfo_t *info, const Context *context, SignalEvent *event) {
  const Action *action = &state->actions[info->si_signo];
  u64 sp = context->registers.rsp, end = sp - RED_ZONE, fpu_size = context_fpu_size(context);
  bool was_on_stack = signals_on_alternate_stack(sp);
  bool switches = (action->flags & SA_ONSTACK) && state->stack.ss_size && !was_on_stack;
  if (switches) end = (u64)state->stack.ss_sp + state->stack.ss_size;
  u64 fpu = (end - fpu_size) & -FPU_ALIGNMENT;
  event->frame = ((fpu - sizeof(SignalFrame)) & -FRAME_ALIGNMENT) - sizeof(u64);
  if ((switches || was_on_stack) && event->frame <= (u64)state->stack.ss_sp) return 0;

  SignalFrame frame = {.return_address = action->restorer, .context = *context, .info = *info};
  frame.context.registers.fpu = (u8 *)fpu;
  frame.context.stack = state->stack;
  frame.context.mask = frame.context.registers.old_mask = state->mask;
  if (!poke(fpu, context->registers.fpu, fpu_size) || !poke(event->frame, &frame, sizeof frame)) return 0;
  if (state->stack.ss_flags & SS_AUTODISARM_) state->stack = (stack_t){.ss_flags = SS_DISABLE};
  return fpu + fpu_size;
}

static void deliver(const siginfo_t *info, Context *context, SignalEvent event) {
  int signal = info->si_signo;
  Action action = state->actions[signal];
  bool handled = state->handled & ~effective_mask() & SIGNAL_BIT(signal);
  u64 frame_end = handled ? push_frame(info, context, &event) : 0;
  event.signal = (u32)signal;
  event.pc = context->registers.rip;
  event.handler = frame_end ? action.handler : 0;
  log_begin(EVENT_SIGNAL, &event, sizeof event);
  if (frame_end) log_memory(event.frame, frame_end - event.frame, NULL);
  log_commit();
  if (!frame_end) die(handled ? SIGSEGV : signal, context);

  context_enter_handler(context, &event);
  state->mask = effective_mask() | action.mask | (action.flags & SA_NODEFER ? 0 : SIGNAL_BIT(signal));
  state->in_temporary_mask = false;
  action.handler = (u64)SIG_DFL;
  if (action.flags & SA_RESETHAND) signals_set_action(signal, action);
}

void signals_deliver_fault(const siginfo_t *info, Context *context) {
  set_real_mask(~TRAP_SIGNALS);
  deliver(info, context, (SignalEvent){.delivery = DELIVERY_FAULT});
  set_real_mask(signals_real_mask());
}

void signals_deliver_held(Context *context, const SignalEvent *first) {
  SignalEvent event = *first;
  siginfo_t info;
  while (signals_unpark(~effective_mask(), &info)) hold(&info, context);
  while (held_count) {
    set_real_mask(ALL_SIGNALS);
    info = held[0];
    memmove(held, held + 1, --held_count * sizeof info);
    if (!held_count) set_ticking(false);
    set_real_mask(~TRAP_SIGNALS);
    if (state->handled & ~effective_mask() & SIGNAL_BIT(info.si_signo)) {
      deliver(&info, context, event);
      event = (SignalEvent){.delivery = DELIVERY_AFTER_EVENT};
    } else {
      send_again(&info); /* An earlier handler has blocked it, or has taken its handler away. */
    }
    set_real_mask(signals_real_mask()); /* The next pending signal arrives here. */
  }
  state->in_temporary_mask = false;
}

void signals_hand_back(Context *context) {
  sys(SYS_timer_delete, timer);
  /* Ignoring a signal discards it, and so a last tick. */
  sys(SYS_rt_sigaction, SIGSYS, &(Action){.handler = (u64)SIG_IGN}, 0, sizeof state->mask);
  for (int signal = 1; signal <= SIGNAL_COUNT; signal++)
    sys(SYS_rt_sigaction, signal, &state->actions[signal], 0, sizeof state->mask);
  siginfo_t info;
  for (u32 i = 0; i < held_count; i++) send_again(held + i);
  while (signals_unpark(ALL_SIGNALS, &info)) send_again(&info);
  replace_alternate_stack(&state->stack);
  context->stack = state->stack;
  context->mask = state->mask;
}
