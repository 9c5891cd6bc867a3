/* `compute-and-timer TICKS` sleeps 100 ms at a time, until a thread that makes no call has got on in that many. */
#include "../test.h"

static volatile bool is_done;
static volatile unsigned long sink;

static double milliseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

static void *compute(void *unused) {
  for (unsigned long i = 1; !is_done; i++) sink = sink * 31 + i;
  return unused;
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  pthread_t thread = spawn(compute, NULL);
  double longest = 0;
  int ticks = 0;
  for (double last = milliseconds(); ticks < atoi(argv[1]);) {
    unsigned long before = sink;
    usleep(100000);
    double now = milliseconds();
    if (now - last > longest) longest = now - last;
    last = now;
    ticks += sink != before;
  }
  is_done = true;
  join(thread);
  printf("%d ticks while the thread computed, longest gap %.1f ms\n", ticks, longest);
}
