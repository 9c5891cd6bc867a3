/* For builds with a sanitizer. The argument chooses the fault that it commits, if any. */
#include "../test.h"

#define ROUNDS 5

int total, unguarded;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_barrier_t started;
static const char *fault = "";

static bool commits(const char *name) { return strcmp(fault, name) == 0; }

static void add(int amount) {
  pthread_mutex_lock(&lock);
  total += amount;
  pthread_mutex_unlock(&lock);
}

/* It computes for long enough to be preempted. */
static void *work(void *unused) {
  if (commits("race")) unguarded++;
  for (int round = 1; round <= ROUNDS; round++) {
    volatile int *numbers = calloc(1000, sizeof *numbers);
    for (int i = 0; i < 300000; i++) numbers[i % 1000] += i & 1;
    free((void *)numbers);
    add(round);
  }
  return NULL;
}

/* These two outlive main. Only their stacks point to their blocks, which pass for leaks if a thread is missed. */
static void *keep_and_sleep(void *unused) {
  char *volatile block = malloc(111);
  pthread_barrier_wait(&started);
  while (block) pause();
  return NULL;
}

static void *keep_and_compute(void *unused) {
  char *volatile block = calloc(1, 222);
  pthread_barrier_wait(&started);
  while (block) block[0]++;
  return NULL;
}

static void *leak(void *unused) { return (void *)(uintptr_t)(malloc(333) == NULL); }

int main(int argc, char **argv) {
  if (argc > 1) fault = argv[1];
  pthread_t first = spawn(work, NULL), second = spawn(work, NULL);
  join(first);
  join(second);
  volatile int *block = malloc(4 * sizeof *block), largest = INT32_MAX;
  if (commits("overflow")) block[4] = 1;
  if (commits("wrap")) block[0] = largest + argc;
  free((void *)block);
  if (commits("leak")) join(spawn(leak, NULL));
  pthread_barrier_init(&started, NULL, 3);
  pthread_detach(spawn(keep_and_sleep, NULL));
  pthread_detach(spawn(keep_and_compute, NULL));
  pthread_barrier_wait(&started);
  printf("%d\n", total);
  fflush(stdout);
}
