/*
 * Stands between the caller and the program: it forks an agent when Node asks, passes signals on, stops when the
 * program stops, and ends as Node does, which is as the program did.
 */
#include <linux/prctl.h>
#include <poll.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "launcher.h"

#define FIRST_REAL_TIME_SIGNAL 32
#define STATUS_AFTER_SIGNAL 128
/* STOP_SIGNALS in src/recorder/stopping.ts. */
#define STOP_REQUESTS (SIGNAL_BIT(SIGINT) | SIGNAL_BIT(SIGTERM) | SIGNAL_BIT(SIGHUP))

static i64 recorder, program;
static int control, agent_link, signal_fd = -1;
/* The requests to stop that came while there was no program. */
static u64 held;

static void tell(LaunchMessage message) { sys(SYS_sendto, control, &message, sizeof message, MSG_NOSIGNAL); }

static u64 stop_requests(void) { return STOP_REQUESTS & ~caller.ignored & ~caller.blocked; }

/* The other signals stay pending until there is a program to take them. */
static u64 awaited(void) { return program ? ALL_SIGNALS : SIGNAL_BIT(SIGCHLD) | stop_requests(); }

static void await_signals(void) {
  u64 signals = awaited();
  signal_fd = (int)must(sys(SYS_signalfd4, signal_fd, &signals, sizeof signals, SFD_CLOEXEC), "wait for signals");
}

static NORETURN void become_agent(void) {
  sys(SYS_dup2, agent_link, CONTROL_FD);
  set_ignored(SIGCHLD, caller.ignored & SIGNAL_BIT(SIGCHLD));
  set_blocked(caller.blocked);
  const char *path = package_file("dist/src/agent/friday-agent");
  fatal("run the agent", sys(SYS_execve, path, ((const char *[]){path, NULL}), ((const char *[]){NULL})));
}

static void start_program(bool another_may_follow) {
  sys(SYS_close, signal_fd); /* It may have the number 3. */
  signal_fd = -1;
  i64 displaced = sys(SYS_fcntl, CONTROL_FD, F_DUPFD, CONTROL_FD + 1);
  if (displaced != -EBADF) must(displaced, "keep descriptor 3");
  i64 child = fork_dependent();
  if (!child) become_agent();
  sys(SYS_close, displaced);
  /* The other end of a pipe must see it when the program closes its own. */
  if (!another_may_follow) close_all_but(control, control);
  if (!failed(child)) {
    program = child;
    observer_start();
    for (; held; held &= held - 1) sys(SYS_kill, program, __builtin_ctzl(held) + 1);
  }
  await_signals();
  tell((LaunchMessage){LAUNCH_STARTED, failed(displaced) ? 0 : (u32)displaced, child});
}

static bool has_reached_program(int signal) {
  bool was_sent_to_group = observer_also_got(signal);
  /* Two of a kind may have merged in the observer and not here, so they are merged here too. */
  while (was_sent_to_group && signal < FIRST_REAL_TIME_SIGNAL && take_signal(signal)) observer_also_got(signal);
  return was_sent_to_group && sys(SYS_getpgid, program) == sys(SYS_getpgid, 0);
}

static void pass_on(const siginfo_t *info) {
  int signal = info->si_signo;
  bool is_for_launcher = (signal == SIGCHLD && info->si_code > 0) ||
                         (signal == SIGCONT && info->si_code == SI_USER && info->si_pid == recorder);
  if (is_for_launcher) return;
  if (SIGNAL_BIT(signal) & stop_requests()) sys(SYS_kill, recorder, signal);
  if (!program) held |= SIGNAL_BIT(signal) & STOP_REQUESTS;
  else if (has_reached_program(signal)) return;
  else if (info->si_code == SI_QUEUE) sys(SYS_rt_sigqueueinfo, program, signal, info);
  else sys(SYS_kill, program, signal);
}

static void take_default_action(int signal) {
  set_ignored(signal, false);
  sys(SYS_kill, sys(SYS_getpid), signal);
  set_blocked(~SIGNAL_BIT(signal));
  set_blocked(ALL_SIGNALS);
  set_ignored(signal, caller.ignored & SIGNAL_BIT(signal));
}

static NORETURN void end_like(int status) {
  if (WIFSIGNALED(status)) {
    sys(SYS_prctl, PR_SET_DUMPABLE, 0); /* A core dump of the launcher must not replace the program's. */
    take_default_action(WTERMSIG(status));
  }
  for (;;) sys(SYS_exit_group, WIFSIGNALED(status) ? STATUS_AFTER_SIGNAL + WTERMSIG(status) : WEXITSTATUS(status));
}

/* As the first process of a container, the launcher also has orphans to reap. */
static void notice_children(void) {
  int status;
  for (i64 pid; (pid = sys(SYS_wait4, -1, &status, WNOHANG, 0)) > 0;) {
    if (pid == recorder) end_like(status);
    if (pid != program) continue;
    program = 0;
    tell((LaunchMessage){.kind = LAUNCH_ENDED, .value = status});
    observer_stop();
    await_signals();
  }
  siginfo_t stop = {0};
  if (program) sys(SYS_waitid, P_PID, program, &stop, WSTOPPED | WNOHANG, 0);
  if (!stop.si_pid) return;
  tell((LaunchMessage){.kind = LAUNCH_STOPPED});
  take_default_action(stop.si_status);
}

void record_program(void) {
  int controls[2], links[2];
  set_blocked(ALL_SIGNALS);
  set_ignored(SIGCHLD, false);
  make_sockets(controls);
  make_sockets(links);
  recorder = start_recorder(controls[1], links[1]);
  sys(SYS_close, controls[1]);
  sys(SYS_close, links[1]);
  control = controls[0];
  agent_link = links[0];
  await_signals();

  for (bool is_listening = true;;) {
    struct pollfd polled[] = {{is_listening ? control : -1, POLLIN, 0}, {signal_fd, POLLIN, 0}};
    sys(SYS_poll, polled, COUNT(polled), -1);
    siginfo_t info;
    for (u64 signals = awaited(); sys(SYS_rt_sigtimedwait, &signals, &info, &(struct timespec){0}, sizeof(u64)) > 0;) {
      pass_on(&info);
      if (info.si_signo == SIGCONT) tell((LaunchMessage){.kind = LAUNCH_CONTINUED});
    }
    notice_children();
    if (!polled[0].revents) continue;
    LaunchMessage request;
    is_listening = sys(SYS_recvfrom, control, &request, sizeof request, MSG_WAITALL) == sizeof request;
    if (is_listening) start_program(request.value);
  }
}
