/*
 * The agent's timers. Their ticks interrupt a thread that has to be preempted, or a call that a held signal must end.
 */
#include <time.h>

#include "record/preemption.h"
#include "record/signals.h"
#include "record/unrecorded.h"

#define TICK_PERIOD (2 * MILLISECOND)
/* Most signals are delivered at an event before this, and then no tick is needed. */
#define FIRST_HOLDING_TICK (250 * MICROSECOND)
/* A tick that interrupts the agent is lost, so a single one would not do. */
#define REPEAT_PERIOD MILLISECOND
#define TICK_COOKIE 0x667269646179UL
#define MAX_TICKS_HELD 5

bool is_tick(const siginfo_t *info) {
  return info->si_signo == TICK_SIGNAL && info->si_code < 0 && (u64)info->si_value.sival_ptr == TICK_COOKIE;
}

siginfo_t tick_info(void) {
  siginfo_t info = {.si_signo = TICK_SIGNAL, .si_code = SI_QUEUE};
  info.si_value.sival_ptr = (void *)TICK_COOKIE;
  return info;
}

void tick_send(u32 thread) {
  siginfo_t info = tick_info();
  sys(SYS_rt_tgsigqueueinfo, sys(SYS_getpid), thread, TICK_SIGNAL, &info);
}

static struct timespec timespec_of(u64 nanoseconds) {
  const u64 SECOND = 1000 * MILLISECOND;
  return (struct timespec){(time_t)(nanoseconds / SECOND), (long)(nanoseconds % SECOND)};
}

/* A delay of zero stops the timer. */
static void set_timer(int *timer, clockid_t clock, u64 delay, u64 period) {
  struct sigevent event = {
      .sigev_notify = SIGEV_THREAD_ID, .sigev_signo = TICK_SIGNAL, .sigev_value.sival_ptr = (void *)TICK_COOKIE};
  event._sigev_un._tid = (int)this_thread()->id;
  if (!*timer && !failed(sys(SYS_timer_create, clock, &event, timer))) ++*timer;
  struct itimerspec setting = {timespec_of(period), timespec_of(delay)};
  sys(SYS_timer_settime, *timer - 1, 0, &setting, 0);
}

void ticks_begin_holding(void) {
  this_thread()->ticks_held = 0;
  set_timer(&this_thread()->hold_timer, CLOCK_MONOTONIC, FIRST_HOLDING_TICK, TICK_PERIOD);
}

void ticks_end_holding(void) {
  this_thread()->ticks_held = 0;
  set_timer(&this_thread()->hold_timer, CLOCK_MONOTONIC, 0, 0);
}

void ticks_while_working(void) {
  if (!this_thread()->work_timer && !is_parallel)
    set_timer(&this_thread()->work_timer, CLOCK_THREAD_CPUTIME_ID, TICK_PERIOD, TICK_PERIOD);
}

void ticks_after(u64 delay) {
  this_thread()->is_quantum_timer_set = true;
  set_timer(&this_thread()->quantum_timer, CLOCK_MONOTONIC, delay, REPEAT_PERIOD);
}

void ticks_cancel(void) {
  if (this_thread()->is_quantum_timer_set) set_timer(&this_thread()->quantum_timer, CLOCK_MONOTONIC, 0, 0);
  this_thread()->is_quantum_timer_set = false;
}

static void delete_timer(int *timer) {
  if (*timer) sys(SYS_timer_delete, *timer - 1);
  *timer = 0;
}

void ticks_stop(void) {
  delete_timer(&this_thread()->hold_timer);
  delete_timer(&this_thread()->work_timer);
  delete_timer(&this_thread()->quantum_timer);
  this_thread()->is_quantum_timer_set = false;
}

/*
 * A parallel thread need not yield. A held signal is delivered after a few ticks, wherever the thread is, and `friday
 * reconstruct` has to find the place.
 */
static void on_parallel_tick(Context *context) {
  parallel_wait_if_held();
  if (in_agent(context)) return;
  if (log_is_cut()) record_resume(context);
  if (!signals_held()) return;
  this_thread()->ticks_held++;
  if (this_thread()->ticks_held > MAX_TICKS_HELD) record_resume(context);
}

void on_tick(Context *context) {
  if (is_parallel) on_parallel_tick(context);
  /* Each tick would send it to the back of the queue. */
  else if (this_thread()->waits_for_turn && signals_held()) ticks_end_holding();
  else if (!in_agent(context) && (log_is_cut() || preemption_on_tick(context))) record_resume(context);
}
