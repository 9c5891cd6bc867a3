/*
 * The main thread waits until all blocks are packed, but not for the packers to end, and destroys their queue. A packer
 * that looks for one more block then locks a mutex that is gone.
 */
#include <semaphore.h>

#include "races.h"

enum { PACKERS = 2, BLOCKS = 6 };

typedef struct {
  pthread_mutex_t *lock;
  int left;
} Queue;

static sem_t packed;

static bool take_block(Queue *queue) {
  pthread_mutex_lock(queue->lock);
  bool found = queue->left > 0;
  queue->left -= found;
  pthread_mutex_unlock(queue->lock);
  return found;
}

static void *pack(void *queue) {
  while (take_block(queue)) {
    compute(1000000);
    sem_post(&packed);
    compute(500000); /* It tidies up. */
  }
  return NULL;
}

static void destroy(Queue *queue) {
  pthread_mutex_destroy(queue->lock);
  free(queue->lock);
  queue->lock = NULL;
}

int main(void) {
  Queue *queue = malloc(sizeof *queue);
  *queue = (Queue){malloc(sizeof *queue->lock), BLOCKS};
  pthread_mutex_init(queue->lock, NULL);
  sem_init(&packed, 0, 0);
  for (int i = 0; i < PACKERS; i++) pthread_create(&(pthread_t){0}, NULL, pack, queue);
  for (int i = 0; i < BLOCKS; i++) sem_wait(&packed);
  destroy(queue);
  compute(5000000); /* It finishes the archive. */
  return 0;
}
