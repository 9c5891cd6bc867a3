/*
 * A server adds a status line to its log after every 16th request. The crash takes two races. Both threads must see the
 * 16th request as their own, and both must find room for their line before either has added it.
 */
#include <sys/mman.h>
#include <time.h>

#include "races.h"

enum { CAPACITY = 4096, STATUS_EVERY = 16 };

static pthread_mutex_t requests_lock = PTHREAD_MUTEX_INITIALIZER;
static long requests = STATUS_EVERY - 2;
static char *buffer;
static long used = CAPACITY - 40;

static void append(const char *line, long length) {
  if (used + length > CAPACITY) return;
  compute(2000000);
  for (long i = 0, at = used; i < length; i++) buffer[at + i] = line[i];
  used += length;
}

static void *serve(void *unused) {
  pthread_mutex_lock(&requests_lock);
  requests++;
  pthread_mutex_unlock(&requests_lock);
  compute(2000000);
  if (requests % STATUS_EVERY == 0) {
    char line[64];
    append(line, snprintf(line, sizeof line, "%ld: all is well\n", (long)time(NULL)));
  }
  return unused;
}

int main(void) {
  buffer = mmap(NULL, 2 * CAPACITY, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  mprotect(buffer, CAPACITY, PROT_READ | PROT_WRITE);
  run_both(serve, serve);
  return 0;
}
