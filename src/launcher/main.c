/* Chooses the launcher's role, and has the helpers that its files share. See launcher.h. */
#include <linux/prctl.h>
#include <sys/socket.h>

#include "launcher.h"

#define USAGE_STATUS 2
/* The executable is dist/bin/friday. */
#define DEPTH_IN_PACKAGE 3
#define MAX_NAME 64

CallerState caller;

static void print(const char *text) { sys(SYS_write, 2, text, strlen(text)); }

void fatal(const char *what, i64 error) {
  print("friday: could not ");
  print(what);
  print(error == -EMFILE ? ": too many open files\n" : error == -EAGAIN ? ": too many processes\n" : "\n");
  for (;;) sys(SYS_exit_group, USAGE_STATUS);
}

const char *package_file(const char *name) {
  static char path[MAX_PATH + MAX_NAME];
  i64 end = must(sys(SYS_readlink, "/proc/self/exe", path, MAX_PATH), "read /proc/self/exe. Is /proc mounted?");
  for (int slashes = 0; slashes < DEPTH_IN_PACKAGE && end > 0;) slashes += path[--end] == '/';
  memcpy(path + end + 1, name, strlen(name) + 1);
  return path;
}

void make_sockets(int pair[2]) {
  must(sys(SYS_socketpair, AF_UNIX, SOCK_STREAM, 0, pair), "make a socket");
  for (int i = 0; i < 2; i++) {
    i64 moved = must(sys(SYS_fcntl, pair[i], F_DUPFD_CLOEXEC, LAUNCHED_AGENT_FD + 1), "make a socket");
    sys(SYS_close, pair[i]);
    pair[i] = (int)moved;
  }
}

i64 fork_dependent(void) {
  i64 parent = sys(SYS_getpid), child = sys(SYS_fork);
  if (child) return child;
  sys(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
  if (sys(SYS_getppid) != parent) sys(SYS_kill, sys(SYS_getpid), SIGKILL);
  return 0;
}

void close_all_but(int a, int b) {
  u64 low = min((u64)a, (u64)b), high = max((u64)a, (u64)b);
  sys(SYS_close_range, 0, low - 1, 0);
  sys(SYS_close_range, low + 1, high - 1, 0);
  sys(SYS_close_range, high + 1, UINT32_MAX, 0);
}

void set_ignored(int signal, bool is_ignored) {
  sys(SYS_rt_sigaction, signal, &(Action){.handler = (u64)(is_ignored ? SIG_IGN : SIG_DFL)}, 0, sizeof(u64));
}

void set_blocked(u64 signals) { sys(SYS_rt_sigprocmask, SIG_SETMASK, &signals, 0, sizeof signals); }

bool take_signal(int signal) {
  u64 wanted = SIGNAL_BIT(signal);
  return sys(SYS_rt_sigtimedwait, &wanted, 0, &(struct timespec){0}, sizeof wanted) == signal;
}

static bool names_a_program(char **argv) {
  for (; *argv; argv++)
    if (strings_equal("--", *argv)) return argv[1] != NULL;
  return false;
}

static void note_signals(void) {
  sys(SYS_rt_sigprocmask, SIG_BLOCK, 0, &caller.blocked, sizeof caller.blocked);
  for (int signal = 1; signal <= SIGNAL_COUNT; signal++) {
    Action action = {0};
    sys(SYS_rt_sigaction, signal, 0, &action, sizeof(u64));
    if (action.handler == (u64)SIG_IGN) caller.ignored |= SIGNAL_BIT(signal);
  }
}

static __attribute__((used)) NORETURN void launcher_main(u64 *stack) {
  u64 count = stack[0];
  caller.argv = (char **)(stack + 1);
  caller.environment = caller.argv + count + 1;
  if (count == 1 && strings_equal("friday-cpuid", caller.argv[0])) print_cpuid();
  if (count < 2 || !strings_equal("record", caller.argv[1])) become_node();
  note_signals();
  if (names_a_program(caller.argv)) record_program();
  become_procfile_recorder();
}

__asm__(".globl _start; _start: mov %rsp, %rdi; call launcher_main");
