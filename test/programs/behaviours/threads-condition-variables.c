#include "../test.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static int items, taken;
static __thread long mine;

static void *consume(void *number) {
  double sum = 0;
  pthread_mutex_lock(&lock);
  while (taken < 200) {
    if (!items) pthread_cond_wait(&changed, &lock);
    else items--, taken++, mine++, sum += 0.5, printf("%ld", (long)number);
  }
  pthread_mutex_unlock(&lock);
  CHECK(sum * 2 == mine);
  return (void *)mine;
}

int main(void) {
  pthread_t threads[3];
  for (long i = 0; i < 3; i++) threads[i] = spawn(consume, (void *)i);
  for (int made = 0, done = 0; !done; sched_yield()) {
    pthread_mutex_lock(&lock);
    if (made < 200) items++, made++;
    done = taken == 200;
    pthread_cond_broadcast(&changed);
    pthread_mutex_unlock(&lock);
  }
  long total = 0;
  for (int i = 0; i < 3; i++) total += (long)join(threads[i]);
  CHECK(total == 200);
}
