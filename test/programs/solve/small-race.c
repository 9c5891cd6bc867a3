/* Short enough to be single-stepped. It has each kind of decision, input from the log, and a lost update. */
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

enum { ROUNDS = 80 };

static atomic_int arrivals;
static int total, last;
static char input[2];

static void add_one(void) { total++; }
static void add_two(void) { total += 2; }
static void (*adders[])(void) = {add_one, add_two};

static void *count(void *given) {
  int self = (int)(long)given;
  if (self == 1 && read(STDIN_FILENO, input, 1) == 1) assert(input[0] == 'x');
  for (arrivals++; arrivals < 2;) continue;
  for (int i = 0; i < ROUNDS; i++) {
    switch (last) {
    case 0:
    case 1:
      last = 2 + self;
      break;
    case 2:
      last = self;
      break;
    default:
      last = 0;
    }
    if (total >= 0) adders[self]();
  }
  return NULL;
}

int main(void) {
  pthread_t threads[2];
  for (long i = 0; i < 2; i++) pthread_create(&threads[i], NULL, count, (void *)i);
  for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
  assert(total == 3 * ROUNDS);
}
