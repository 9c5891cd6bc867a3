/*
 * A signal to the whole process group, such as Ctrl-C, has reached the program already, and must not be passed on. Its
 * siginfo does not say how it was sent. So an idle child sits in the same group with all signals blocked, and is asked
 * whether it has that signal pending too. The kernel signals a group's newest members first.
 */
#include <linux/prctl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "launcher.h"

#define NAME "signal-observer"
#define PATIENCE_MILLISECONDS 10

static i64 observer;
static int socket_fd = -1;

/* A `pkill` that is meant for friday must not match, or it would pass for a signal to the group. */
static void rename_self(void) {
  sys(SYS_prctl, PR_SET_NAME, NAME);
  for (char **argument = caller.argv; *argument; argument++) memset(*argument, 0, strlen(*argument));
}

static NORETURN void answer(int fd) {
  rename_self();
  close_all_but(fd, fd);
  for (u8 byte; sys(SYS_read, fd, &byte, 1) == 1; sys(SYS_write, fd, &byte, 1)) byte = take_signal(byte);
  for (;;) sys(SYS_exit_group, 0);
}

void observer_start(void) {
  int pair[2];
  make_sockets(pair);
  observer = fork_dependent();
  if (!observer) answer(pair[1]);
  sys(SYS_close, pair[1]);
  socket_fd = pair[0];
}

void observer_stop(void) {
  sys(SYS_close, socket_fd);
  if (failed(observer) || sys(SYS_wait4, observer, 0, WNOHANG, 0) != 0) return;
  sys(SYS_kill, observer, SIGKILL);
  sys(SYS_wait4, observer, 0, 0, 0);
}

static bool is_stopped(void) {
  siginfo_t info = {0};
  sys(SYS_waitid, P_PID, observer, &info, WSTOPPED | WNOHANG | WNOWAIT, 0);
  return info.si_pid != 0;
}

bool observer_also_got(int signal) {
  u8 byte = (u8)signal;
  bool was_woken = false;
  if (sys(SYS_sendto, socket_fd, &byte, 1, MSG_NOSIGNAL) != 1) return false;
  /* The group may have been sent SIGSTOP, and then only the launcher SIGCONT. */
  struct pollfd polled = {.fd = socket_fd, .events = POLLIN};
  while (sys(SYS_poll, &polled, 1, PATIENCE_MILLISECONDS) <= 0)
    if (is_stopped()) was_woken = !failed(sys(SYS_kill, observer, SIGCONT));
  if (sys(SYS_read, socket_fd, &byte, 1) != 1) return false;
  if (was_woken) observer_also_got(SIGCONT);
  return byte && !(was_woken && signal == SIGCONT);
}
