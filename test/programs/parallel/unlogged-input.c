/*
 * Takes a number from an `rdtsc` that it has made at run time, which no log holds. So no schedule can repeat what it does
 * with that: with "sleep" it sleeps for so long, and otherwise it prints it.
 */
#include "../test.h"

static long counter;

/* The search has many orders of this to try. */
static void *count(void *unused) {
  for (int i = 0; i < 1000; i++) counter++;
  return unused;
}

int main(int argc, char **argv) {
  static const unsigned char code[] = {0x0f, 0x31, 0xc3};
  void *page = mmap(NULL, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  unsigned (*unlogged)(void) = memcpy(page, code, sizeof code);
  pthread_t first = spawn(count, NULL), second = spawn(count, NULL);
  dprintf(1, "before\n");
  join(first);
  join(second);
  if (argc > 1 && strcmp(argv[1], "sleep") == 0) nanosleep(&(struct timespec){.tv_nsec = unlogged() % 10000019}, NULL);
  else dprintf(1, "%u\n", unlogged());
  dprintf(1, "after\n");
}
