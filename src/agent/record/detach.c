/*
 * Takes the agent out of a program whose log is cut, where the two cannot get along: the program is to be traced,
 * makes 32-bit calls, or clones a process that shares its memory.
 *
 * Signal handlers belong to the whole process, so the agent's stay until every thread has come here. Threads that wait
 * in a call are interrupted, and make it again afterwards.
 */
#include <linux/futex.h>
#include <linux/ptrace.h>
#include <sys/uio.h>
#include <time.h>

#include "record/preemption.h"
#include "record/signals.h"
#include "record/unrecorded.h"

#define RETRY_NANOSECONDS 2000000
/* A process that is stopped cannot answer. */
#define MAX_RETRIES 2500
/* In the `si_errno` of a tick. */
#define DETACH_REQUEST 1
/* No other program is likely to have this at that address. */
#define ATTACHED 0x6465686361747461UL

volatile bool detach_is_wanted;
/* Every agent has this at the same address, where a tracer reads it. */
static volatile u64 attachment;
static u32 arrived;
static volatile u32 finished;

void detach_start(void) { attachment = ATTACHED; }

static void finish(void) {
  heap_give_to_kernel();
  descriptors_close_hidden();
  signals_detach_handlers();
  finished = true;
  sys(SYS_futex, &finished, FUTEX_WAKE_PRIVATE, INT32_MAX);
}

void detach_for_good(Context *context) {
  set_real_mask(ALL_SIGNALS);
  parallel_lock();
  ticks_stop();
  traps_remove();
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
  if (--arrived == 0) attachment = 0;
  turn_release();
  signals_detach_thread(context);
  resume(context);
}

static bool is_attached(u64 thread) {
  u64 word = 0;
  struct iovec ours = {&word, sizeof word}, theirs = {(void *)&attachment, sizeof word};
  sys(SYS_process_vm_readv, thread, &ours, 1, &theirs, 1, 0);
  return word == ATTACHED;
}

bool detach_before_ptrace(const Call *call) {
  u64 request = call->arguments[0], thread = call->arguments[1];
  if (request == PTRACE_TRACEME) return false;
  if ((request != PTRACE_ATTACH && request != PTRACE_SEIZE) || !is_attached(thread)) return true;
  if (!failed(sys(SYS_tgkill, sys(SYS_getpid), thread, 0))) return true; /* The kernel will refuse. */
  siginfo_t info = tick_info();
  info.si_errno = DETACH_REQUEST;
  if (failed(sys(SYS_rt_sigqueueinfo, thread, TICK_SIGNAL, &info))) return true;
  for (int left = MAX_RETRIES; left && is_attached(thread); left--)
    sys(SYS_nanosleep, &(struct timespec){.tv_nsec = RETRY_NANOSECONDS});
  return true;
}

void detach_notice_request(const siginfo_t *info) {
  if (info->si_code != SI_QUEUE || info->si_errno != DETACH_REQUEST) return;
  log_cut(CUT_TRACED, 0);
  detach_is_wanted = true;
  ticks_begin_holding(); /* This one may have come just before a call that blocks. */
}
