/*
 * `two-threads TURNS MEGABYTES touched|written`: two threads compute, and make no call meanwhile. The heap is filled
 * once. If it is `written`, each turn also changes a word of it at random.
 */
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static volatile uint64_t *heap;
static size_t words;
static long turns;
static bool is_written;

static void *compute(void *seed) {
  uint64_t state = (uintptr_t)seed;
  for (long left = turns; left > 0; left--) {
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    if (is_written) heap[(unsigned __int128)state * words >> 64] += state;
  }
  return (void *)state;
}

int main(int argc, char **argv) {
  if (argc != 4) return 2;
  turns = atol(argv[1]);
  words = 1 + (atol(argv[2]) << 20) / sizeof *heap;
  is_written = strcmp(argv[3], "written") == 0;
  heap = malloc(words * sizeof *heap);
  if (!heap) return 1;
  for (size_t i = 0; i < words; i++) heap[i] = i;

  pthread_t other;
  void *theirs;
  if (pthread_create(&other, NULL, compute, (void *)1) != 0) return 1;
  void *mine = compute((void *)2);
  pthread_join(other, &theirs);
  printf("%p %p %lx\n", mine, theirs, heap[words / 2]);
}
