/*
 * Failures that lie off the paths of a run that passes: behind a branch that it did not take, in a helper function, or
 * in what a thread had not yet done when the program ended. The argument chooses one.
 */
#include <assert.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define IS(name) (strcmp(which, name) == 0)

static const char *which;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static int opened, handle, level = 1, asked;
static int low, high;

static void die(const char *why) {
  fprintf(stderr, "%s\n", why);
  abort(); /* in die */
}

static void check(bool holds) {
  if (!holds) die("no handle");
}

static bool is_consistent(void) {
  if (!opened) return true;
  return handle == 3;
}

static int compare(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

static void *open_late(void *unused) {
  usleep(100000);
  pthread_mutex_lock(&mutex);
  opened = 1;
  handle = 3;
  pthread_mutex_unlock(&mutex);
  return unused;
}

static void *drain(void *unused) {
  sleep(10); /* before draining */
  if (level > 0) level = 0;
  return unused;
}

static void *drain_if_asked(void *unused) {
  if (asked) level = 0;
  return unused;
}

static void *inspect_late(void *unused) {
  sleep(10);
  assert(level == 1); /* in the thread */
  return unused;
}

static void *raise_both(void *unused) {
  low = 40;
  high = 40;
  return unused;
}

/* This is correct, but would fail if a thread read its recorded time after another had read a later one. */
static void *stamp(void *is_late) {
  static long last;
  struct timespec now;
  if (is_late) usleep(20000);
  pthread_mutex_lock(&mutex);
  clock_gettime(CLOCK_MONOTONIC, &now);
  long time = now.tv_sec * 1000000000 + now.tv_nsec;
  assert(time >= last);
  last = time;
  pthread_mutex_unlock(&mutex);
  return NULL;
}

static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

static void *announce(void *unused) {
  pthread_mutex_lock(&mutex);
  opened = 1;
  pthread_cond_signal(&changed);
  pthread_mutex_unlock(&mutex);
  return unused;
}

static void wait_for_a_while(pthread_t *thread) {
  struct timespec deadline;
  clock_gettime(CLOCK_REALTIME, &deadline);
  deadline.tv_sec += 5;
  pthread_mutex_lock(&mutex);
  pthread_create(thread, NULL, announce, NULL);
  while (!opened && pthread_cond_timedwait(&changed, &mutex, &deadline) == 0) continue;
  assert(opened);
  pthread_mutex_unlock(&mutex);
}

static void use_handle(void) {
  if (IS("guard")) {
    if (opened)
      assert(handle == 3); /* guarded */
  } else if (IS("check")) {
    if (opened) check(handle == 3);
  } else if (IS("condition")) {
    assert(is_consistent());
  } else if (IS("locked")) {
    pthread_mutex_lock(&mutex);
    if (opened) check(handle == 3);
    if (handle > 3) puts("large");
    pthread_mutex_unlock(&mutex);
  } else if (opened) {
    int pair[] = {handle, 1};
    qsort(pair, 2, sizeof *pair, compare);
    assert(pair[0] == 1);
  }
}

int main(int argc, char **argv) {
  pthread_t thread;
  which = argv[argc - 1];
  if (IS("unfinished") || IS("harmless")) {
    pthread_create(&thread, NULL, drain, NULL);
    assert(level == 1 || IS("harmless"));
    return 0;
  } else if (IS("late")) {
    pthread_create(&thread, NULL, inspect_late, NULL);
    level = 2;
    return 0;
  } else if (IS("writer")) {
    pthread_create(&thread, NULL, drain_if_asked, NULL);
    usleep(100000);
    asked = 1;
    assert(level > 0);
  } else if (IS("clock")) {
    pthread_create(&thread, NULL, stamp, argv);
    stamp(NULL);
  } else if (IS("timed")) {
    wait_for_a_while(&thread);
  } else if (IS("shrunk")) {
    pthread_create(&thread, NULL, raise_both, NULL);
    usleep(100000);
    assert(low == high);
  } else {
    pthread_create(&thread, NULL, open_late, NULL);
    use_handle();
  }
  pthread_join(thread, NULL);
}
