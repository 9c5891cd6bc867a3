#include "../test.h"

static volatile sig_atomic_t done;

static void on_alarm(int signal, siginfo_t *info, void *context) {
  (void)signal, (void)info, (void)context;
  done++;
}

int main(void) {
  handle(SIGALRM, on_alarm, 0);
  alarm_in(20000, 20000);
  while (done < 3) {
  }
  alarm_in(0, 0);
  printf("%d %u\n", done, random32());
}
