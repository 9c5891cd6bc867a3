#include "../test.h"

/* A parent and a child change state of several kinds. The child is late, but nothing orders the two. */
char name[8] = "none", *label = name;
int phase, chosen, table[4], *slot = &chosen, *counter;
__thread int own;

static void *nothing(void *unused) { return unused; }
int twice(int n) { return 2 * n; }

int main(int argc, char **argv) {
  if (argc > 1) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, nothing, argv) == 0 && pthread_join(thread, NULL) == 0);
    counter = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  }
  if (fork() == 0) {
    usleep(300000);
    if (counter) *counter = 2;
    chosen = 3;
    phase = 1;
    _exit(0);
  }
  phase = 1;
  if (counter) *counter = 1;
  name[0] = 'g';
  table[3] = 7;
  slot = NULL;
  slot = &chosen;
  table[3] = 0;
  name[0] = 'n';
  phase = 2;
  CHECK(wait(NULL) > 0);
}
