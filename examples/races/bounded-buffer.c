/* Consumers wait for an item with `if`, not `while`. One that is woken may find that another has taken the item. */
#include "races.h"

#ifndef ITEMS_EACH
#define ITEMS_EACH 20
#endif
enum { SLOTS = 2, CONSUMERS = 2 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t has_item = PTHREAD_COND_INITIALIZER, has_room = PTHREAD_COND_INITIALIZER;
static struct {
  int *items[SLOTS];
  unsigned first, count;
} buffer;

static void put(int *item) {
  pthread_mutex_lock(&lock);
  while (buffer.count == SLOTS) pthread_cond_wait(&has_room, &lock);
  buffer.items[(buffer.first + buffer.count++) % SLOTS] = item;
  pthread_cond_signal(&has_item);
  pthread_mutex_unlock(&lock);
}

static int *take(void) {
  pthread_mutex_lock(&lock);
#ifdef FIXED
  while (buffer.count == 0) pthread_cond_wait(&has_item, &lock);
#else
  if (buffer.count == 0) pthread_cond_wait(&has_item, &lock);
#endif
  assert(buffer.count > 0);
  int *item = buffer.items[buffer.first];
  buffer.first = (buffer.first + 1) % SLOTS;
  buffer.count--;
  pthread_cond_signal(&has_room);
  pthread_mutex_unlock(&lock);
  return item;
}

static void *consume(void *unused) {
  for (int i = 0; i < ITEMS_EACH; i++) {
    int *item = take();
    assert(*item > 0);
    free(item);
    compute(20000);
  }
  return unused;
}

int main(void) {
  pthread_t consumers[CONSUMERS];
  for (int i = 0; i < CONSUMERS; i++) pthread_create(&consumers[i], NULL, consume, NULL);
  for (int i = 1; i <= CONSUMERS * ITEMS_EACH; i++) {
    int *item = malloc(sizeof *item);
    *item = i;
    compute(10000);
    put(item);
  }
  for (int i = 0; i < CONSUMERS; i++) pthread_join(consumers[i], NULL);
  return 0;
}
