#include "../test.h"

static volatile int children_ended;

static void on_child(int signal, siginfo_t *info, void *context) {
  (void)signal, (void)info, (void)context;
  children_ended++;
}

static void *idle(void *unused) { return pause() ? unused : NULL; }

int main(void) {
  handle(SIGCHLD, on_child, SA_RESTART);
  spawn(idle, NULL);
  uint32_t inherited = random32(), sum;
  int ends[2];
  CHECK(pipe(ends) == 0);
  pid_t child = fork();
  if (child == 0) {
    pid_t grandchild = fork();
    sum = inherited + random32();
    if (grandchild == 0) _exit(write(ends[1], &sum, 4));
    _exit(reap(grandchild) + 1);
  }
  CHECK(read(ends[0], &sum, 4) == 4 && reap(child) == 5);
  printf("%u\n", sum);

  int signals[] = {SIGTERM, SIGKILL};
  for (int i = 0; i < 2; i++) {
    if ((child = fork()) == 0) idle(NULL);
    usleep(20000);
    siginfo_t info;
    CHECK(kill(child, signals[i]) == 0 && waitid(P_PID, child, &info, WEXITED) == 0 && info.si_status == signals[i]);
  }
  while (!children_ended) usleep(100);
}
