#include "../test.h"

#include <setjmp.h>

struct item {
  int key, value;
};

static jmp_buf way_out;

void fill(struct item *item, int value) {
  item->value = value; /* filling */
}

int count_up(int depth) {
  int local = 10 * depth;
  local++; /* counting */
  if (depth < 2) local += count_up(depth + 1);
  local++;
  return local;
}

void leave(void) {
  volatile int doomed = 1;
  doomed = 2; /* leaving */
  doomed = 3;
  longjmp(way_out, doomed);
}

void scribble(void) {
  volatile char junk[256];
  for (size_t i = 0; i < sizeof junk; i++) junk[i] = 77;
}

struct item *create(int key) {
  struct item *item = calloc(1, sizeof *item);
  item->key = key;
  return item; /* created */
}

int main(void) {
  count_up(0);
  if (!setjmp(way_out)) leave();
  scribble();

  struct item *items[3];
  for (int i = 0; i < 3; i++) items[i] = create(i);
  for (int round = 1; round <= 2; round++)
    for (int i = 0; i < 3; i++) fill(items[i], 10 * round + i);

  long *block = malloc(1 << 20), *chunk = malloc(64);
  block[9] = chunk[0] = 5;
  block[9] = chunk[0] = 6; /* allocated */
  free(block);
  free(chunk);
  return 0;
}
