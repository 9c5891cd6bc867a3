/*
 * Signals while recording.
 *
 * The program's handlers, masks and alternate stacks exist only in the agent's tables. The kernel calls the agent
 * instead, which builds the frame itself and logs it whole, so replay needs none of this state.
 *
 * Replay cannot find an arbitrary instruction again. So a signal that arrives is held by its thread, and is
 * delivered after that thread's next event. Meanwhile a timer ticks (yield.c), which interrupts a call that
 * blocks, as the signal would have, and looks for a loop that only the signal can end.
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

static inline ThreadSignals *own(void) { return &this_thread()->signals; }

/* signal_calls.c */
void signals_start(const Inheritance *inherited);
void signals_bequeath(Inheritance *inheritance);
i64 signals_call(const Call *call, Context *context);
/* Makes a call with no signal in between. One that is held came before, so then the call is put off until after it. */
i64 signals_excluded(i64 (*work)(const Call *, Context *), const Call *call, Context *context);
i64 signals_set_action(int signal, Action action);
bool signals_on_alternate_stack(u64 sp);

/* signal_delivery.c */
void signals_arrived(const siginfo_t *info, Context *context);
bool signals_held(void);
/* Trap signals that were sent while the program had them blocked. */
u64 signals_parked(void);
bool signals_unpark(u64 among, siginfo_t *info);
u64 signals_real_mask(void);
/* Chooses between a restart and EINTR for an interrupted call, as the kernel would. */
i64 signals_settle_result(i64 result);
void signals_deliver_held(Context *context);
void signals_deliver_fault(const siginfo_t *info, Context *context);
/* Give the kernel the program's own handlers, and then each thread's mask, stack and pending signals. */
void signals_hand_back_actions(void);
void signals_hand_back(Context *context);
