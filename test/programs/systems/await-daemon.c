/* `await-daemon PROGRAM ARGS...` waits for a program and for all that it orphans, and fails if any of them does. */
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int argc, char **argv) {
  if (argc < 2 || prctl(PR_SET_CHILD_SUBREAPER, 1)) return 2;
  pid_t child = fork();
  if (child == 0) execv(argv[1], argv + 1);
  if (child <= 0) return 2;
  int has_failed = 0;
  for (int status; wait(&status) > 0;) has_failed |= status != 0;
  return has_failed;
}
