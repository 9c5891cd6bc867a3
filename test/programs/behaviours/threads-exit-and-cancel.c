#include "../test.h"

static int cleaned, ends[2];
static pthread_mutex_t robust;
static pthread_t first;

static void clean(void *unused) { cleaned += !unused; }

static void *blocked(void *unused) {
  char byte;
  pthread_cleanup_push(clean, NULL);
  CHECK(read(ends[0], &byte, 1) == -2);
  pthread_cleanup_pop(0);
  return unused;
}

static void *die_holding(void *unused) { return pthread_mutex_lock(&robust) ? unused : &robust; }

static void *last(void *unused) {
  join(first);
  printf("%d %ld\n", cleaned, syscall(SYS_gettid));
  return unused;
}

int main(void) {
  CHECK(pipe(ends) == 0);
  for (int i = 0; i < 40; i++) {
    pthread_t thread = spawn(blocked, NULL);
    if (i % 2) usleep(500);
    CHECK(pthread_cancel(thread) == 0 && join(thread) == PTHREAD_CANCELED && cleaned == i + 1);
  }
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  pthread_mutex_init(&robust, &attributes);
  CHECK(join(spawn(die_holding, NULL)) && pthread_mutex_lock(&robust) == EOWNERDEAD);
  first = pthread_self();
  spawn(last, NULL);
  pthread_exit(NULL);
}
