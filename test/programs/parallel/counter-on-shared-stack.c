/*
 * The worker passes through a wait loop again and again, and only its counter tells one round from the next. That
 * counter is on a stack page that the main thread writes too, so a trace of accesses protects the page. If the worker
 * is then taken to be waiting, the main thread gets to its second store, which it does not in the schedule.
 */
#include "../test.h"

static volatile bool is_paused = true;
static volatile long *volatile mailbox;

static void *work(void *unused) {
  volatile long message = 0;
  mailbox = &message;
  for (int i = 0; i < 100; i++)
    while (is_paused) continue;
  if (message) abort();
  mailbox = NULL;
  return unused;
}

int main(void) {
  pthread_t worker = spawn(work, NULL);
  while (!mailbox) continue;
  *mailbox = 1;
  is_paused = false;
  sched_yield();
  *mailbox = 2;
  join(worker);
}
