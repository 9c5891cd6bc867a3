/*
 * A child holds something, lets go of it, and then wakes its parent, which takes it. The argument says how: eof,
 * handler, sigwait, signalfd, pidfd or eventfd. The child lives on, so its end orders nothing.
 */
#include "../test.h"

#include <sys/eventfd.h>
#include <sys/signalfd.h>

volatile int holds;
static const char *how;

static bool is(const char *name) { return strcmp(how, name) == 0; }
static void ignore(int signal) { (void)signal; }

int main(int argc, char **argv) {
  int ends[2], parent = getpid(), counter = eventfd(0, 0);
  sigset_t signals;
  how = argv[argc - 1];
  sigemptyset(&signals);
  sigaddset(&signals, SIGUSR1);
  sigprocmask(SIG_BLOCK, &signals, NULL);
  signal(SIGUSR1, ignore);
  CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
  pid_t child = fork();
  close(ends[child ? 1 : 0]);
  if (!child) {
    holds = 1;
    CHECK(write(ends[1], "h", 1) == 1);
    usleep(10000);
    holds = 0;
    getpid();
    if (is("eof")) close(ends[1]);
    else if (is("pidfd")) syscall(SYS_pidfd_send_signal, syscall(SYS_pidfd_open, parent, 0), SIGUSR1, 0, 0);
    else if (is("eventfd")) eventfd_write(counter, 1);
    else kill(parent, SIGUSR1);
    usleep(20000);
    return 0;
  }
  if (is("eof"))
    while (read(ends[0], &(char){0}, 1) > 0) continue;
  else if (is("sigwait")) sigwait(&signals, &(int){0});
  else if (is("signalfd")) CHECK(read(signalfd(-1, &signals, 0), &(struct signalfd_siginfo){0}, 128) == 128);
  else if (is("eventfd")) eventfd_read(counter, &(eventfd_t){0});
  else sigsuspend(&(sigset_t){0});
  holds = 1;
  getpid();
  holds = 0;
  return reap(child);
}
