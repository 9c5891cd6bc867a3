/* A thread runs a command through the shell while another writes to the memory that the child starts out in. */
#include "../test.h"
#include <spawn.h>

static volatile bool is_done;
static volatile long ticks;

static void *run_command(void *unused) {
  pid_t child;
  char *missing[] = {"missing", NULL};
  CHECK(posix_spawn(&child, "/no/such/program", NULL, NULL, missing, environ) == ENOENT);
  CHECK(WEXITSTATUS(system("date +%N; exit 7")) == 7);
  is_done = true;
  return unused;
}

int main(void) {
  pthread_t thread = spawn(run_command, NULL);
  for (long own = 0; !is_done; usleep(200)) CHECK(ticks++ == own++);
  join(thread);
}
