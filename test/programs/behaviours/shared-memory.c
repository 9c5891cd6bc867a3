#include "../test.h"

int main(void) {
  volatile struct {
    uint32_t counter, go, unfinished;
  } *shared = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  pid_t children[3];
  for (int i = 0; i < 3; i++) {
    if ((children[i] = fork()) != 0) continue;
    while (!shared->go) {
    }
    for (int round = 0; round < 100; round++) {
      uint32_t before = shared->counter;
      usleep(1);
      shared->counter = before + 1;
    }
    /* The last child dies in the middle of its work, and the others must still see all that it has written. */
    if (i == 2) CHECK(setitimer(ITIMER_VIRTUAL, &(struct itimerval){{0, 0}, {0, 5000}}, NULL) == 0);
    while (i == 2) shared->unfinished++;
    _exit(dprintf(1, "%u\n", shared->counter) < 0);
  }
  shared->go = 1;
  CHECK(reap(children[0]) == 0 && reap(children[1]) == 0);
  CHECK(reap(children[2]) == -SIGVTALRM);
  printf("%u %u\n", shared->counter, shared->unfinished);
}
