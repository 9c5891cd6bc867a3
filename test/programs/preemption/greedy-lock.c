/* One thread locks again as soon as it has unlocked. The other prints how many of those rounds its own locking took. */
#include "../test.h"

#define LOCKINGS 20
#define MAX_ROUNDS 2000

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static volatile int rounds;
static bool is_done;

static void *hog(void *nothing) {
  for (bool ends = false; !ends; pthread_mutex_unlock(&mutex)) {
    pthread_mutex_lock(&mutex);
    usleep(2000);
    ends = is_done || ++rounds == MAX_ROUNDS;
  }
  return nothing;
}

int main(void) {
  pthread_t thread = spawn(hog, NULL);
  for (int i = 1; i <= LOCKINGS; i++) {
    usleep(1000);
    pthread_mutex_lock(&mutex);
    is_done = i == LOCKINGS;
    pthread_mutex_unlock(&mutex);
  }
  join(thread);
  printf("%d\n", rounds);
}
