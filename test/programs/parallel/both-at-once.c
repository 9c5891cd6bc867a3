/* Each thread counts until it has seen the other count too, with no call in between. Taking turns, that never ends. */
#include "../test.h"

static volatile unsigned long counts[2];
static volatile bool has_seen[2];

static void *count(void *self) {
  long own = (long)self;
  for (unsigned long first = counts[!own]; !has_seen[0] || !has_seen[1]; counts[own]++)
    if (counts[!own] != first) has_seen[own] = true;
  return NULL;
}

int main(void) {
  pthread_t other = spawn(count, (void *)1);
  count(NULL);
  join(other);
  puts("both ran");
}
