/* A spin-wait that counts its turns, so that its state never comes again. */
#include "../test.h"

static volatile bool flag;
static volatile long spins;

static void *spin(void *unused) {
  while (!flag) spins++;
  return unused;
}

int main(void) {
  pthread_t thread = spawn(spin, NULL);
  do usleep(20000);
  while (spins == 0);
  flag = true;
  join(thread);
  printf("done after %ld spins\n", spins);
}
