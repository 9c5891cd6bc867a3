#include "../test.h"

static int ends[2];
static volatile int alarms;

static void on_alarm(int signal, siginfo_t *info, void *context) {
  CHECK(signal == SIGALRM && info->si_signo == SIGALRM && context);
  if (++alarms == 3) CHECK(write(ends[1], "x", 1) == 1);
}

int main(void) {
  char byte;
  CHECK(pipe(ends) == 0);
  handle(SIGALRM, on_alarm, SA_RESTART);
  alarm_in(3000, 3000);
  CHECK(read(ends[0], &byte, 1) == 1 && alarms >= 3);

  struct timespec left;
  CHECK(nanosleep(&(struct timespec){100, 0}, &left) == -1 && errno == EINTR && left.tv_sec > 0);
  CHECK(pause() == -1 && poll(NULL, 0, -1) == -1 && errno == EINTR);
  handle(SIGALRM, on_alarm, 0);
  CHECK(read(ends[0], &byte, 1) == -1 && errno == EINTR);
  alarm_in(0, 0);
  printf("%d %ld\n", alarms, left.tv_nsec);
}
