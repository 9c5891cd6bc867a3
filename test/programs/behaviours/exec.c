#include "../test.h"

static void *exec_again(void *path) {
  execle(path, "renamed", "third", NULL, (char *[]){NULL});
  abort();
}

int main(int argc, char **argv) {
  printf("%u\n", random32());
  fflush(stdout);
  sigset_t mask;
  struct sigaction action;
  if (argc == 1) {
    CHECK(close(3) <= 0 && open("/dev/null", O_RDONLY) == 3 && dup3(3, 9, O_CLOEXEC) == 9);
    CHECK(close(creat("empty", 0700)) == 0 && execl("./empty", "x", NULL) == -1 && errno == ENOEXEC);
    CHECK(execl("/nowhere", "x", NULL) == -1 && errno == ENOENT && execl("/etc/passwd", "x", NULL) == -1 && errno == EACCES);
    char *huge = memset(calloc(1, 1 << 20), 'x', (1 << 20) - 1);
    CHECK(execl(argv[0], huge, NULL) == -1 && errno == E2BIG && fcntl(3, F_GETFD) == 0);
    sigemptyset(&mask);
    sigaddset(&mask, SIGTRAP);
    CHECK(sigprocmask(SIG_BLOCK, &mask, NULL) == 0 && signal(SIGBUS, SIG_IGN) != SIG_ERR && signal(SIGUSR1, exit) != SIG_ERR);
    fexecve(open(argv[0], O_RDONLY | O_CLOEXEC), (char *[]){argv[0], "second", NULL}, environ);
  } else if (strcmp(argv[1], "second") == 0) {
    CHECK(fcntl(3, F_GETFD) == 0 && fcntl(9, F_GETFD) == -1 && open("/dev/null", O_RDONLY) == 4);
    CHECK(sigprocmask(SIG_BLOCK, NULL, &mask) == 0 && sigismember(&mask, SIGTRAP) && !sigismember(&mask, SIGINT));
    CHECK(sigaction(SIGBUS, NULL, &action) == 0 && action.sa_handler == SIG_IGN);
    CHECK(sigaction(SIGUSR1, NULL, &action) == 0 && action.sa_handler == SIG_DFL);
    join(spawn(exec_again, "/proc/self/exe"));
  } else {
    CHECK(strcmp(argv[0], "renamed") == 0 && environ[0] == NULL);
    int script = creat("script", 0700);
    CHECK(dprintf(script, "#!/bin/sh -e\n[ \"$0 $1\" = './script last' ]\n") > 0 && close(script) == 0);
    execl("./script", "ignored", "last", NULL);
  }
  abort();
}
