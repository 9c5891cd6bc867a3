#include "../test.h"

int last_words;

int main(int argc, char **argv) {
  CHECK(argc == 2);
  last_words = 42;
  int ends[2];
  if (strcmp(argv[1], "fault") == 0) *(volatile int *)(long)argc = last_words; /* the crash */
  if (strcmp(argv[1], "abort") == 0) abort();
  if (strcmp(argv[1], "realtime") == 0) raise(SIGRTMIN + 3);
  if (strcmp(argv[1], "pipe") == 0 && pipe(ends) == 0 && close(ends[0]) == 0) return (int)write(ends[1], "x", 1);
  CHECK(write(1, "ready\n", 6) == 6);
  if (strcmp(argv[1], "compute") == 0)
    for (volatile long i = 0;; i++) last_words = 43;
  pause();
}
