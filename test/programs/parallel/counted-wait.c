/*
 * Counts the rounds of a spin wait, which are millions, so that no search comes upon their number. With "sleep" it then
 * sleeps for a time that depends on them, and otherwise it prints them.
 */
#include "../test.h"

static volatile bool has_begun, is_over;

static void *end_the_wait(void *unused) {
  while (!has_begun) continue;
  usleep(20000);
  is_over = true;
  return unused;
}

int main(int argc, char **argv) {
  pthread_t thread = spawn(end_the_wait, NULL);
  dprintf(1, "before\n");
  long rounds = 0;
  has_begun = true;
  while (!is_over) rounds++;
  if (argc > 1 && strcmp(argv[1], "sleep") == 0) nanosleep(&(struct timespec){.tv_nsec = rounds % 10000019}, NULL);
  else dprintf(1, "%ld\n", rounds);
  dprintf(1, "after\n");
  join(thread);
}
