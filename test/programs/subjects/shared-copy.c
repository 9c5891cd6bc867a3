/* A child copies a value from shared memory into its own, and does nothing else with it. */
#include "../test.h"

static volatile int *shared, copy;

static void before_signal(void) { *shared += 0; }

int main(void) {
  int go[2];
  shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  CHECK(pipe(go) == 0);
  pid_t child = fork();
  if (child == 0) {
    CHECK(read(go[0], &(char){0}, 1) == 1);
    copy = *shared;
    return 0;
  }
  before_signal();
  CHECK(write(go[1], "", 1) == 1);
  return reap(child);
}
