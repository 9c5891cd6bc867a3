/* Since glibc 2.42, pthread_create guards each stack with MADV_GUARD_INSTALL. Later waves reuse the stacks. */
#include <gnu/libc-version.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { WAVES = 5, THREADS = 8, STEPS = 100 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_barrier_t all_started;
static long total;
static unsigned mixed;

static void *work(void *unused) {
  pthread_barrier_wait(&all_started);
  for (int i = 0; i < STEPS; i++) {
    unsigned *number = malloc(4096 * (i + 1));
    *number = arc4random();
    pthread_mutex_lock(&lock);
    total++;
    mixed = mixed * 31 + *number;
    pthread_mutex_unlock(&lock);
    free(number);
  }
  return unused;
}

int main(void) {
  pthread_barrier_init(&all_started, NULL, THREADS);
  for (int wave = 0; wave < WAVES; wave++) {
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
      if (pthread_create(&threads[i], NULL, work, NULL)) return 1;
    for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
  }
  printf("%s %ld %u\n", gnu_get_libc_version(), total, mixed);
}
