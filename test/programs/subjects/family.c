#include "../test.h"

/* The parent and two children add to shared memory in turn. A third child runs the program that is named. */
struct {
  volatile int total, turn;
} *shared;
int generation;

static void add(int turn, int amount) {
  while (shared->turn != turn) usleep(100);
  shared->total += amount; /* adding */
  shared->turn++;
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  shared = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  for (int child = 1; child <= 3; child++) {
    if (fork() != 0) continue;
    generation = child;
    if (child == 3) execle(argv[1], argv[1], NULL, (char *[]){NULL});
    add(child, child * 10);
    return 0;
  }
  add(0, 1);
  while (wait(NULL) > 0) generation--;
  printf("%d\n", shared->total);
}
