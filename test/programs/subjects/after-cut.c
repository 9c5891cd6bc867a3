/* Has its log cut in the way that its argument names, and then does all that a cut could harm. */
#include "../test.h"

#include <sched.h>
#include <spawn.h>
#include <sys/ptrace.h>
#include <sys/resource.h>

static volatile int signals;
static char *program;

static void on_signal(int signal, siginfo_t *info, void *context) {
  (void)signal, (void)info, (void)context;
  signals++;
}

static void *grow_heap(void *unused) {
  for (int i = 0; i < 5000; i++) memset(malloc(1000), 1, 1000);
  return unused;
}

static void *spin_until_signal(void *unused) {
  while (signals < 2) continue;
  return unused;
}

static void use_heap_signals_and_children(void) {
  char *end = sbrk(0);
  CHECK((char *)syscall(SYS_brk, 0) == end);
  grow_heap(NULL);
  CHECK((char *)sbrk(0) > end && (char *)sbrk(0) < end + (64 << 20));
  CHECK(raise(SIGUSR1) == 0 && signals == 1);
  pthread_t spinner = spawn(spin_until_signal, NULL);
  CHECK(pthread_kill(spinner, SIGUSR1) == 0 && join(spinner) == NULL);
  pid_t child = fork();
  if (!child) _exit(grow_heap(NULL) ? 1 : 5);
  CHECK(reap(child) == 5 && system("exit 6") == 6 << 8);
}

static void use_own_executable(void) {
  char path[4096] = "";
  CHECK(readlink("/proc/self/exe", path, sizeof path) > 0 && strcmp(path, program) == 0);
  pid_t child;
  char *arguments[] = {program, "again", NULL};
  CHECK(posix_spawn(&child, "/no/such", NULL, NULL, arguments, environ) == ENOENT);
  CHECK(posix_spawn(&child, "/proc/self/exe", NULL, NULL, arguments, environ) == 0 && reap(child) == 0);
  execv("/proc/self/exe", arguments);
  CHECK(false);
}

static int after_exec(void) {
  sigset_t mask;
  CHECK(sigprocmask(SIG_BLOCK, NULL, &mask) == 0 && sigismember(&mask, SIGUSR2) && !sigismember(&mask, SIGUSR1));
  CHECK(signal(SIGHUP, SIG_DFL) == SIG_IGN && signal(SIGTERM, SIG_DFL) == SIG_DFL);
  for (int fd = 3; fd < 20000; fd++) CHECK(fcntl(fd, F_GETFD) == -1);
  puts("again");
  return 0;
}

static void trace_child(int request) {
  int gate[2], how;
  CHECK(pipe(gate) == 0);
  pid_t child = fork();
  if (!child) {
    if (request == PTRACE_TRACEME) CHECK(ptrace(PTRACE_TRACEME, 0, 0, 0) == 0);
    CHECK(read(gate[0], &how, 1) == 1);
    _exit(grow_heap(NULL) ? 1 : 5);
  }
  CHECK(request == PTRACE_TRACEME || ptrace(request, child, 0, 0) == 0);
  CHECK(write(gate[1], "!", 1) == 1 && waitpid(child, &how, 0) == child && how == 5 << 8);
  close(gate[0]), close(gate[1]);
}

/* The parent's log is cut too, before it can see what the child writes. */
static void write_after_cut(void) {
  int fd = memfd_create("written", MFD_CLOEXEC), gate[2];
  CHECK(ftruncate(fd, 4096) == 0 && pipe2(gate, O_CLOEXEC) == 0);
  pid_t child = fork();
  if (!child) {
    syscall(SYS_modify_ldt, 0, 0, 0);
    _exit(read(gate[0], &child, 1) != 1 || pwrite(fd, "x", 1, 0) != 1);
  }
  volatile char *view = mmap(NULL, 4096, PROT_READ, MAP_SHARED, fd, 0);
  CHECK(write(gate[1], "!", 1) == 1 && reap(child) == 0 && *view == 'x');
}

static char stack[1 << 16];
static int leave_at_once(void *unused) { return unused != NULL; }

int main(int argc, char **argv) {
  CHECK(argc == 2);
  const char *cause = argv[1];
  if (strcmp(cause, "again") == 0) return after_exec();
  program = argv[0];
  CHECK(close_range(3, ~0U, 0) == 0);
  grow_heap(NULL);
  handle(SIGUSR1, on_signal, 0);
  signal(SIGHUP, SIG_IGN);
  sigset_t mask;
  sigemptyset(&mask), sigaddset(&mask, SIGUSR2), sigprocmask(SIG_BLOCK, &mask, NULL);

  bool keeps_agent = true;
  if (strcmp(cause, "call") == 0) {
    syscall(SYS_modify_ldt, 0, 0, 0);
  } else if (strcmp(cause, "mapping") == 0) {
    int fd = memfd_create("twice", MFD_CLOEXEC);
    CHECK(ftruncate(fd, 4096) == 0);
    char *shared = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    volatile char *private = mmap(NULL, 4096, PROT_READ, MAP_PRIVATE, fd, 0);
    *shared = 9;
    CHECK(*private == 9);
  } else if (strcmp(cause, "write") == 0) {
    write_after_cut();
  } else if (strcmp(cause, "lack of descriptors") == 0) {
    CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){4, 4}) == 0);
  } else if (strcmp(cause, "seize") == 0) {
    trace_child(PTRACE_SEIZE);
  } else if (strcmp(cause, "traceme") == 0) {
    trace_child(PTRACE_TRACEME);
  } else if (strcmp(cause, "clone of descriptors") == 0) {
    CHECK(reap(clone(leave_at_once, stack + sizeof stack, CLONE_FILES | SIGCHLD, NULL)) == 0);
  } else if (strcmp(cause, "clone of memory") == 0) {
    CHECK(reap(clone(leave_at_once, stack + sizeof stack, CLONE_VM | SIGCHLD, NULL)) == 0);
    keeps_agent = false;
  } else {
    CHECK(false);
  }
  use_heap_signals_and_children();
  if (keeps_agent) use_own_executable();
}
