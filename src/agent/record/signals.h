/*
 * Signals while recording.
 *
 * The program's handlers, mask and alternate stack exist only in `program_signals`. The kernel calls the agent
 * instead, which builds the frame itself and logs it whole, so replay needs none of this state.
 *
 * Replay cannot find an arbitrary instruction again. So a signal that arrives is held, and is delivered after
 * the next event. While one is held a timer ticks, which does two things: it interrupts a call that blocks, as
 * the signal would have, and it looks for a loop that only the signal can end (spin.c).
 */
#pragma once
#include "record/record.h"

#define SS_AUTODISARM_ (1U << 31)

typedef struct {
  Action actions[SIGNAL_COUNT + 1];
  u64 mask;
  u64 handled; /* The signals that have a handler. */
  /* The mask of a sigsuspend or ppoll that a signal has just interrupted. */
  bool in_temporary_mask;
  u64 temporary_mask;
  stack_t stack;
} ProgramSignals;

extern ProgramSignals program_signals;

/* signal_calls.c */
void signals_start(void);
i64 signals_call(const Call *call, Context *context);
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
/* `first` says where the first delivery takes place. */
void signals_deliver_held(Context *context, const SignalEvent *first);
void signals_deliver_fault(const siginfo_t *info, Context *context);
/* Gives the kernel the program's own handlers, mask, stack and pending signals. */
void signals_hand_back(Context *context);

/* spin.c */
void spin_begin(Context *context);
bool spin_is_stepping(void);
void spin_step(Context *context);
void spin_cancel(Context *context);
