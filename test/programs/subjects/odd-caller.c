/* Runs a command with all that a process passes to the next in an unusual state. */
#include "../test.h"

#include <sys/eventfd.h>
#include <sys/resource.h>

static void place(int fd, int number) { CHECK(dup2(fd, number) == number && close(fd) == 0); }

static void limit(int resource, rlim_t soft) {
  struct rlimit value;
  CHECK(getrlimit(resource, &value) == 0);
  value.rlim_cur = soft;
  CHECK(setrlimit(resource, &value) == 0);
}

int main(int argc, char **argv) {
  CHECK(argc > 1);
  int ignored[] = {SIGHUP, SIGINT, SIGPIPE, SIGCHLD, SIGTRAP, SIGSYS, SIGTSTP, SIGRTMIN + 3, SIGRTMAX};
  int blocked[] = {SIGUSR1, SIGTERM, SIGSEGV, SIGRTMIN + 1, SIGRTMAX};
  sigset_t mask;
  sigemptyset(&mask);
  for (size_t i = 0; i < sizeof ignored / sizeof *ignored; i++) signal(ignored[i], SIG_IGN);
  for (size_t i = 0; i < sizeof blocked / sizeof *blocked; i++) sigaddset(&mask, blocked[i]);
  sigprocmask(SIG_SETMASK, &mask, NULL);
  raise(SIGUSR1);

  int ends[2];
  place(eventfd(0, EFD_NONBLOCK), 40);
  place(open("/dev/null", O_WRONLY | O_APPEND), 7);
  place(posix_openpt(O_RDWR | O_NOCTTY), 8);
  CHECK(pipe(ends) == 0 && ends[0] == 3 && ends[1] == 4);
  CHECK(fcntl(1, F_SETFL, O_NONBLOCK) == 0 && close(0) == 0 && close(2) == 0);
  limit(RLIMIT_NOFILE, 333);
  limit(RLIMIT_STACK, 4 << 20);
  limit(RLIMIT_CPU, 1000);
  umask(027);

  char path[8192], cache[8192];
  snprintf(path, sizeof path, "PATH=%s", getenv("PATH"));
  snprintf(cache, sizeof cache, "XDG_CACHE_HOME=%s", getenv("XDG_CACHE_HOME"));
  char *environment[] = {"Z=1", "no equals sign", "", "Z=2", "a.b=\xe9\n", "NODE_OPTIONS=--no-such", path, cache, NULL};
  return execve(argv[1], argv + 1, environment);
}
