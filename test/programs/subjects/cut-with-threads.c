#include "../test.h"

/* Other threads are waiting, in one way or another, when the log is cut. */
static int ends[2];
static volatile long stop, spins;

static void *reader(void *unused) { return read(ends[0], &unused, 1) == 1 ? &ends : NULL; }
static void *poller(void *unused) { return poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, -1) == 1 ? &ends : unused; }

static void *counter(void *unused) {
  while (!stop) spins++;
  return unused;
}

int main(void) {
  CHECK(pipe(ends) == 0);
  pthread_t waiting[] = {spawn(reader, NULL), spawn(poller, NULL)}, preempted = spawn(counter, NULL);
  while (!spins) usleep(20000);
  syscall(SYS_modify_ldt, 0, 0, 0);
  stop = 1;
  join(preempted);
  CHECK(write(ends[1], "xx", 2) == 2 && join(waiting[0]) && join(waiting[1]));
  puts("finished");
}
