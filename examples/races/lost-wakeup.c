/* The reader looks at the flag before it takes the lock. The one signal comes between that look and its wait. */
#include "races.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t has_arrived = PTHREAD_COND_INITIALIZER;
static bool ready;

static void *read_reply(void *unused) {
  if (!ready) {
    compute(4000000); /* It uses the time for something else. */
    pthread_mutex_lock(&lock);
    pthread_cond_wait(&has_arrived, &lock);
    pthread_mutex_unlock(&lock);
  }
  return unused;
}

static void *write_reply(void *unused) {
  compute(2000000);
  pthread_mutex_lock(&lock);
  ready = true;
  pthread_cond_signal(&has_arrived);
  pthread_mutex_unlock(&lock);
  return unused;
}

int main(void) {
  run_both(read_reply, write_reply);
  return 0;
}
