#include "../test.h"
#include <spawn.h>

static volatile int global;

int main(void) {
  volatile int local = 0;
  pid_t child = vfork();
  if (child == 0) global = local = 5, _exit(3);
  CHECK(global == 5 && local == 5 && reap(child) == 3);

  char *echo[] = {"echo", "spawned", NULL}, line[32];
  CHECK(posix_spawnp(&child, "no-such-program", NULL, NULL, echo, environ) == ENOENT);
  CHECK(posix_spawnp(&child, "echo", NULL, NULL, echo, environ) == 0 && reap(child) == 0);
  CHECK(WEXITSTATUS(system("exit 7")) == 7);
  FILE *output = popen("date +%N", "r");
  CHECK(fgets(line, sizeof line, output) && pclose(output) == 0);
  fputs(line, stdout);
}
