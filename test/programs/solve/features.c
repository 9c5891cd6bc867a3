/*
 * Uses what the solver has models of. Each part feeds the path, so a wrong model leaves no schedule. The failure is
 * certain: the worker reads the count between the two steps in which the main thread sets it.
 */
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/single_threaded.h>
#include <time.h>
#include <unistd.h>

#include "list.h"

#define CHECK(condition) ((condition) ? (void)0 : (void)_exit(__LINE__))

typedef struct {
  long a, b, c;
} Triple;

static pthread_mutex_t lock = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP, plain = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static pthread_rwlock_t table_lock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_barrier_t barrier;
static sem_t ready;
static __thread int own = 7;
static _Atomic(Node *) stack;
static atomic_uint tickets;
static int stage, count, seed, channel[2];
static struct {
  unsigned low : 3, high : 9;
  short numbers[4];
  double ratio;
  union {
    uint32_t whole;
    uint8_t bytes[4];
  };
} mixed = {1, 300, {1, -2, 3, -4}, 0.5, {0x01020304}};

static int twice(int value) { return 2 * value; }
static int negated(int value) { return -value; }
static int (*volatile operations[])(int) = {twice, negated};

__attribute__((noinline)) long sum_of(Triple triple) { return triple.a += triple.b + triple.c; }

__attribute__((noinline)) static int add_up(int count, ...) {
  va_list list;
  va_start(list, count);
  int sum = (int)va_arg(list, double);
  while (count-- > 0) sum += va_arg(list, int);
  va_end(list);
  return sum;
}

static int compare(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

static void compute(void) {
  CHECK(++own == 8 && mixed.high == 300 && mixed.numbers[seed % 4] == -2 && mixed.bytes[1] == 3);
  mixed.bytes[seed % 4] = 9;
  CHECK(mixed.whole == 0x01020904 && mixed.ratio * seed == 2.5);
  CHECK(operations[seed % 2](seed) == -5 && sum_of((Triple){seed, 1, 2}) == 8);
  switch (seed) {
  case 1:
    _exit(1);
  case 5:
  case 6:
    own++;
    break;
  case 9:
    puts("nine");
  }
  char *text = strdup(seed > 4 ? "many" : "few");
  text = realloc(text, 32);
  CHECK(strlen(strcat(text, "!")) == 5 && strcmp(text, "many!") == 0 && memcmp(text, "mb", 2) < 0);
  CHECK(snprintf(text, 32, " %03d:%s", seed, "z") == 6 && atoi(text) == 5 && strchr(text, 'z') == text + 5);
  CHECK(add_up(7, 2.0, 1, 2, 3, 4, seed, 6, 7) == 30 && close(99) < 0 && errno == EBADF && !__libc_single_threaded);
  free(text);
}

static void push(int value) {
  Node *node = make_node(value);
  for (node->next = stack; !atomic_compare_exchange_strong(&stack, &node->next, node);) continue;
}

static void *work(void *unused) {
  char input[8] = "";
  compute();
  push(1);
  CHECK(read(channel[0], input, sizeof input - 1) == 2 && input[0] == 'g' && time(NULL) > 1000000000);
  pthread_rwlock_rdlock(&table_lock);
  tickets += 2;
  pthread_rwlock_unlock(&table_lock);
  pthread_barrier_wait(&barrier);
  pthread_mutex_lock(&plain);
  CHECK(pthread_cond_timedwait(&changed, &plain, &(struct timespec){0}) == ETIMEDOUT);
  sem_post(&ready);
  while (stage == 0) pthread_cond_wait(&changed, &plain);
  printf("%d and %d\n", total_of(stack), tickets);
  fflush(stdout);
  assert(count == 2);
  return unused;
}

static void *identity(void *given) { pthread_exit(given); }

static void *(*starts[])(void *) = {work, identity};

int main(int argc, char **argv) {
  pthread_t threads[2];
  int given[2];
  void *result;
  CHECK(argc == 2 && sscanf(argv[1], "%d,%d", &given[0], &given[1]) == 2 && pipe(channel) == 0);
  qsort(given, 2, sizeof *given, compare);
  seed = given[0];
  CHECK(add_up(1, 0.0, seed) + sum_of((Triple){seed, 0, 0}) == 10);
  sem_init(&ready, 0, 0);
  pthread_barrier_init(&barrier, NULL, 2);
  pthread_mutex_lock(&lock);
  pthread_create(&threads[0], NULL, work, NULL);
  pthread_create(&threads[1], NULL, starts[seed % 2], &given[1]);
  pthread_mutex_lock(&lock);
  CHECK(pthread_mutex_trylock(&lock) == 0 && pthread_mutex_unlock(&lock) == 0 && sem_trywait(&ready) < 0 && errno == EAGAIN);
  pthread_mutex_unlock(&lock);
  pthread_mutex_unlock(&lock);
  pthread_join(threads[1], &result);
  push(*(int *)result);
  CHECK(own == 7 && write(channel[1], "go", 2) == 2);
  pthread_rwlock_wrlock(&table_lock);
  atomic_fetch_or(&tickets, 1);
  pthread_rwlock_unlock(&table_lock);
  pthread_barrier_wait(&barrier);
  sem_wait(&ready);
  pthread_mutex_lock(&plain);
  count = stage = 1;
  pthread_cond_broadcast(&changed);
  pthread_mutex_unlock(&plain);
  pthread_join(threads[0], NULL);
  count++;
}
