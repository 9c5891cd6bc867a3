/* Programs that deadlock under some schedules, and their mended versions. The argument chooses one. */
#include <pthread.h>
#include <semaphore.h>
#include <stdbool.h>
#include <string.h>
#include <unistd.h>

#define IS(name) (strcmp(which, name) == 0)

enum { MOST = 5 };

static const char *which;
static long count = 2;
static pthread_mutex_t door[MOST], gate;
static pthread_cond_t changed;
static sem_t tokens[2];
static bool is_ready;

/* The sleep lets the threads of an ordinary run pass one after the other. */
static void *walk(void *given) {
  long near = (long)given, far = (near + 1) % count;
  usleep(near * 20000);
  if (IS("ordered") && far < near) far = near, near = 0;
  if (IS("gate")) pthread_mutex_lock(&gate);
  pthread_mutex_lock(&door[near]);
  if (IS("try")) {
    if (pthread_mutex_trylock(&door[far]) == 0) pthread_mutex_unlock(&door[far]);
  } else {
    pthread_mutex_lock(&door[far]);
    pthread_mutex_unlock(&door[far]);
  }
  pthread_mutex_unlock(&door[near]);
  if (IS("gate")) pthread_mutex_unlock(&gate);
  return NULL;
}

static void *take_tokens(void *given) {
  long own = (long)given;
  usleep(own * 20000);
  sem_wait(&tokens[own]);
  sem_wait(&tokens[1 - own]);
  sem_post(&tokens[0]);
  sem_post(&tokens[1]);
  return NULL;
}

static void *forget_to_unlock(void *given) {
  usleep((long)given * 50000);
  pthread_mutex_lock(&gate);
  if (!given && is_ready) return NULL;
  is_ready = true;
  pthread_mutex_unlock(&gate);
  if (given) pthread_mutex_lock(&gate), pthread_mutex_unlock(&gate);
  return NULL;
}

static void *wait_or_signal(void *signals) {
  if (signals) {
    usleep(50000);
    if (IS("signalled")) pthread_mutex_lock(&gate);
    is_ready = true;
    pthread_cond_signal(&changed);
    if (IS("signalled")) pthread_mutex_unlock(&gate);
    return NULL;
  }
  pthread_mutex_lock(&gate);
  while (!is_ready) pthread_cond_wait(&changed, &gate);
  pthread_mutex_unlock(&gate);
  return NULL;
}

/* Each thread hands the signal on, so it is enough that one wakes. */
static void *wait_in_turn(void *given) {
  pthread_mutex_lock(&gate);
  while (given && !is_ready) pthread_cond_wait(&changed, &gate);
  is_ready = true;
  pthread_cond_signal(&changed); /* to the next */
  pthread_mutex_unlock(&gate);
  return NULL;
}

int main(int argc, char **argv) {
  pthread_t threads[MOST];
  which = argv[argc - 1];
  void *(*work)(void *) = walk;
  if (IS("five")) count = MOST;
  if (IS("relay")) count = 3, work = wait_in_turn;
  if (IS("owner")) work = forget_to_unlock;
  if (IS("semaphores")) work = take_tokens;
  if (IS("wake-up") || IS("signalled")) work = wait_or_signal;
  for (int i = 0; i < 2; i++) sem_init(&tokens[i], 0, 1);
  for (long i = 0; i < count; i++) pthread_create(&threads[i], NULL, work, (void *)i);
  for (int i = 0; i < count; i++) pthread_join(threads[i], NULL);
}
