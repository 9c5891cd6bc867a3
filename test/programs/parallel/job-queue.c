/* Workers take jobs from one queue and report each with a call, so the log shows who got which. JOBS is the first argument. */
#include "../test.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static long next_job, jobs, total;

static void *work(void *number) {
  for (;;) {
    pthread_mutex_lock(&lock);
    long job = next_job < jobs ? next_job++ : -1;
    pthread_mutex_unlock(&lock);
    if (job < 0) return NULL;
    for (volatile long i = 0; i < 20000 + job * 7919 % 5 * 20000; i++) continue;
    pthread_mutex_lock(&lock);
    long sum = total += job;
    pthread_mutex_unlock(&lock);
    dprintf(1, "worker %ld: job %ld, total %ld\n", (long)number, job, sum);
  }
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  jobs = atol(argv[1]);
  pthread_t threads[3];
  for (long i = 0; i < 3; i++) threads[i] = spawn(work, (void *)i);
  for (int i = 0; i < 3; i++) join(threads[i]);
}
