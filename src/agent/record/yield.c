/*
 * Preempts a thread that makes no call, for another thread or for a signal. That is only possible where replay can find
 * the place again: at a `pause`, or in an idle loop. A timer's ticks start the search for the latter (spin.c).
 */
#include <time.h>

#include "record/signals.h"

#define TICK_NANOSECONDS 2000000L
#define TICK_COOKIE 0x667269646179UL
/*
 * A thread that is in no idle loop is waited for this long. Then the recording ends, so that the program does not hang.
 */
#define MAX_STALL_NANOSECONDS 10000000000UL
/* It must also have had this many ticks, which shows that it was running and not stopped. */
#define MIN_STALL_TICKS 512
#define MAX_TICKS_HELD 5

/* Only the holder of the turn can be in the program, so these need not be per thread. */
static u64 stall_event_count, stall_start, stall_ticks;

bool is_tick(const siginfo_t *info) {
  return info->si_signo == TICK_SIGNAL && info->si_code < 0 && (u64)info->si_value.sival_ptr == TICK_COOKIE;
}

void tick_send(u32 thread) {
  siginfo_t info = {.si_signo = TICK_SIGNAL, .si_code = SI_QUEUE};
  info.si_value.sival_ptr = (void *)TICK_COOKIE;
  sys(SYS_rt_tgsigqueueinfo, sys(SYS_getpid), thread, TICK_SIGNAL, &info);
}

static void set_timer(int *timer, clockid_t clock, long period_nanoseconds) {
  struct sigevent event = {
      .sigev_notify = SIGEV_THREAD_ID, .sigev_signo = TICK_SIGNAL, .sigev_value.sival_ptr = (void *)TICK_COOKIE};
  event._sigev_un._tid = (int)this_thread()->id;
  if (!*timer && !failed(sys(SYS_timer_create, clock, &event, timer))) ++*timer;
  struct timespec period = {.tv_nsec = period_nanoseconds};
  struct itimerspec setting = {period, period};
  sys(SYS_timer_settime, *timer - 1, 0, &setting, 0);
}

void ticks_begin_holding(void) {
  this_thread()->ticks_held = 0;
  set_timer(&this_thread()->hold_timer, CLOCK_MONOTONIC, TICK_NANOSECONDS);
}

void ticks_end_holding(void) {
  this_thread()->ticks_held = 0;
  set_timer(&this_thread()->hold_timer, CLOCK_MONOTONIC, 0);
}

void ticks_while_working(void) {
  if (!this_thread()->work_timer && !is_parallel)
    set_timer(&this_thread()->work_timer, CLOCK_THREAD_CPUTIME_ID, TICK_NANOSECONDS);
}

void ticks_stop(void) {
  sys(SYS_timer_delete, this_thread()->hold_timer - 1);
  sys(SYS_timer_delete, this_thread()->work_timer - 1);
}

void yield_turn(const Context *context, YieldEvent event) {
  event.pc = context->registers.rip;
  event.count = log_pauses;
  log_begin(EVENT_YIELD, &event, sizeof event);
  log_commit();
  turn_pass();
  log_begin(EVENT_RESUME, NULL, 0);
  log_commit();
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
  if (is_parallel) {
    on_parallel_tick(context);
    return;
  }
  if (in_agent(context) || (!signals_held() && !turn_is_wanted())) return;
  if (stall_event_count != log_event_count) {
    stall_event_count = log_event_count;
    stall_start = clock_now();
    stall_ticks = 0;
  }
  if (clock_now() - stall_start > MAX_STALL_NANOSECONDS && stall_ticks > MIN_STALL_TICKS) {
    log_cut(CUT_STALLED, signals_held() ? (u32)thread_signals()->held[0].si_signo : 0);
    record_detach(context);
  }
  /*
   * Only at powers of two, as the search slows a long computation down. A thread that logs events often is left alone.
   */
  if (stall_ticks && (stall_ticks & (stall_ticks - 1)) == 0) spin_begin(context);
  stall_ticks++;
}
