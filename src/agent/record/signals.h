/*
 * Signals while recording.
 *
 * The program's handlers, masks and alternate stacks exist only in the agent's tables. The kernel calls the agent
 * instead, which builds the signal frame itself and logs it whole, so replay needs none of this state. The mask that
 * the kernel has is called the real mask.
 *
 * A signal that arrives is held by its thread, and is delivered after that thread's next event. Meanwhile a timer ticks
 * (ticks.c). That interrupts a call that blocks, as the signal would have, and preempts a computation (preemption.h),
 * which makes an event.
 */
#pragma once
#include "record/threads.h"

#define SS_AUTODISARM_ (1U << 31)

/* Those whose default action does not end the process. */
#define HARMLESS_BY_DEFAULT                                                                                  \
  (SIGNAL_BIT(SIGCHLD) | SIGNAL_BIT(SIGCONT) | SIGNAL_BIT(SIGURG) | SIGNAL_BIT(SIGWINCH) | SIGNAL_BIT(SIGTSTP) | \
   SIGNAL_BIT(SIGTTIN) | SIGNAL_BIT(SIGTTOU))

extern Action signal_actions[SIGNAL_COUNT + 1];
extern u64 handled_signals;

static inline ThreadSignals *thread_signals(void) { return &this_thread()->signals; }

/* signal_calls.c */
void signals_start(const Inheritance *inherited);
void signals_save_for_exec(Inheritance *inheritance);
i64 signals_call(const Call *call, Context *context);
/*
 * Does `work` with signals blocked. If a signal is already held, it came first, and the call is restarted after its
 * handler.
 */
i64 call_without_signals(i64 (*work)(const Call *, Context *), const Call *call, Context *context);
i64 signals_set_action(int signal, Action action);
bool signals_on_alternate_stack(u64 sp);

/* signal_delivery.c */
void signals_arrived(const siginfo_t *info, Context *context);
bool signals_held(void);
/*
 * The TRAP_SIGNALS that were sent while the program had them blocked. The kernel cannot keep those pending, so the
 * agent does.
 */
u64 signals_pending_traps(void);
bool signals_take_pending_trap(u64 among, siginfo_t *info);
u64 signals_real_mask(void);
/* Chooses between a restart and EINTR for an interrupted call, as the kernel would. */
i64 signals_restart_or_eintr(i64 result);
void signals_deliver_held(Context *context);
void signals_deliver_fault(const siginfo_t *info, Context *context);
/*
 * When recording stops, these give the kernel the program's own handlers, and then each thread's mask, stack and
 * pending signals.
 */
void signals_detach_handlers(void);
void signals_detach_thread(Context *context);
