/*
 * Stops recording once the log is cut, and lets the program run on by itself. Signal handlers belong to the whole
 * process, so the agent's stay until every thread has come here. Threads that wait in a call are interrupted, and make
 * it again afterwards.
 */
#include <linux/futex.h>
#include <time.h>

#include "common/link.h"
#include "common/sites.h"
#include "record/preemption.h"
#include "record/signals.h"

#define RETRY_NANOSECONDS 2000000

static u32 arrived;
static volatile u32 finished;

static void finish(void) {
  sites_remove_all(SITE_INSTRUCTION);
  hot_calls_remove_in(0, USER_SPACE_END);
  if (supervisor_connect() && link_send(MESSAGE_DETACHED, NULL, 0)) link_try_receive();
  supervisor_disconnect();
  sys(SYS_close, nodes_fd);
  sys(SYS_close, turn_fd);
  sys(SYS_close, log_fd);
  dirty_pages_stop();
  generated_code_release();
  signals_detach_handlers();
  finished = true;
  sys(SYS_futex, &finished, FUTEX_WAKE_PRIVATE, INT32_MAX);
}

void record_detach(Context *context) {
  set_real_mask(ALL_SIGNALS);
  parallel_lock();
  ticks_stop();
  traps_remove();
  turn_abandon();
  threads_detach();
  arrived++;
  while (!finished && arrived < thread_count) {
    threads_tick_others();
    turn_release();
    struct timespec timeout = {.tv_nsec = RETRY_NANOSECONDS};
    sys(SYS_futex, &finished, FUTEX_WAIT_PRIVATE, false, &timeout);
    turn_acquire();
  }
  if (!finished) finish();
  turn_release();
  signals_detach_thread(context);
  resume(context);
}
