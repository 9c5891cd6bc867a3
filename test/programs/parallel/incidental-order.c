/*
 * The schedule needs a preemption for `state.quit`, but the crash comes of `config`. The main thread also writes the
 * neighbour of `quit`, later. A pipe forces the order for `config`, and a long loop that for `quit`.
 */
#include "../test.h"

static int setting = 4, *volatile config = &setting;
static _Alignas(8) volatile struct { int quit, spare; } state;
static int channel[2];

static void *work(void *unused) {
  for (volatile long i = 0; i < 10000000; i++) continue;
  if (!state.quit) _exit(0); /* reads quit */
  CHECK(read(channel[0], &(char){0}, 1) == 1);
  setting = *config; /* reads config */
  return unused;
}

int main(void) {
  CHECK(pipe(channel) == 0);
  pthread_t worker = spawn(work, NULL);
  state.quit = 1; /* writes quit */
  state.spare = 1;
  for (volatile long i = 0; i < 100000000; i++) continue;
  usleep(1000);
  config = NULL; /* writes config */
  CHECK(write(channel[1], "", 1) == 1);
  join(worker);
}
