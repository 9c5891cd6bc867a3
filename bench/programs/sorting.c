/* Two threads each merge-sort an array of their own. Nearly every branch depends on memory, and so is logged. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { COUNT = 2000000 };

static void sort(unsigned *items, unsigned *spare, long count) {
  if (count < 2) return;
  long half = count / 2, left = 0, right = half;
  sort(items, spare, half);
  sort(items + half, spare, count - half);
  for (long i = 0; i < count; i++)
    spare[i] = right == count || (left < half && items[left] <= items[right]) ? items[left++] : items[right++];
  for (long i = 0; i < count; i++) items[i] = spare[i];
}

static void *work(void *unused) {
  unsigned *items = malloc(2 * COUNT * sizeof *items), state = 1;
  for (long i = 0; i < COUNT; i++) items[i] = state = state * 1664525 + 1013904223;
  sort(items, items + COUNT, COUNT);
  printf("%u\n", items[COUNT / 2]);
  return unused;
}

int main(void) {
  pthread_t thread;
  pthread_create(&thread, NULL, work, NULL);
  work(NULL);
  pthread_join(thread, NULL);
}
