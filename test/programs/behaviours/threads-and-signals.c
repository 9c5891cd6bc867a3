#include "../test.h"

static __thread volatile int mine;
static volatile int total;

static void on_signal(int signal, siginfo_t *info, void *context) {
  (void)signal, (void)info, (void)context;
  mine++;
  __sync_fetch_and_add(&total, 1);
}

static void *wait_for_two(void *unused) {
  sigset_t none;
  sigemptyset(&none);
  while (mine < 2) sigsuspend(&none);
  return unused;
}

int main(void) {
  sigset_t blocked;
  sigemptyset(&blocked);
  sigaddset(&blocked, SIGUSR1);
  pthread_sigmask(SIG_BLOCK, &blocked, NULL);
  handle(SIGUSR1, on_signal, 0);
  pthread_t thread = spawn(wait_for_two, NULL);
  CHECK(pthread_kill(thread, SIGUSR1) == 0);
  while (total < 1) usleep(100);
  CHECK(setuid(getuid()) == 0 && kill(getpid(), SIGUSR1) == 0); /* setuid signals every thread. */
  join(thread);
  CHECK(mine == 0 && total == 2);
}
