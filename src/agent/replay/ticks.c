/* A timer of processor time, for what must happen in a computation that never traps. */
#include <sys/time.h>

#include "replay/replay.h"

volatile u64 tick_count;
static bool is_running;

void ticks_start(void) {
  struct timeval period = {.tv_usec = TICK_NANOSECONDS / 1000};
  if (!is_running) must(sys(SYS_setitimer, ITIMER_VIRTUAL, (&(struct itimerval){period, period})), "set a timer");
  is_running = true;
}

void ticks_after_fork(void) {
  if (!is_running) return;
  is_running = false;
  ticks_start();
}
