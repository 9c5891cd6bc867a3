/* One thread crashes just as the other exits, so that the log often has both, in either order. */
#include <pthread.h>
#include <unistd.h>

static volatile int has_started;

static void *crash(void *nowhere) {
  has_started = 1;
  *(volatile int *)nowhere = 1;
  return NULL;
}

int main(void) {
  pthread_create(&(pthread_t){0}, NULL, crash, NULL);
  while (!has_started) continue;
  _exit(0);
}
