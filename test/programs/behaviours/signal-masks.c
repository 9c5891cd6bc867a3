#include "../test.h"
#include <sys/select.h>
#include <sys/signalfd.h>

static char order[32];

static void note(int signal, siginfo_t *info, void *context) {
  (void)context;
  order[strlen(order)] = signal == SIGRTMIN ? '0' + info->si_value.sival_int : signal == SIGUSR1 ? 'u' : 't';
}

int main(void) {
  sigset_t all, none, now;
  sigfillset(&all);
  sigemptyset(&none);
  int signals[] = {SIGUSR1, SIGRTMIN, SIGSYS, SIGTRAP, SIGSEGV};
  for (int i = 0; i < 5; i++) handle(signals[i], note, 0);
  CHECK(raise(SIGUSR1) == 0 && raise(SIGSYS) == 0 && strcmp(order, "ut") == 0);

  /* The signals that the recorder itself depends on can be blocked like any other. */
  CHECK(sigprocmask(SIG_SETMASK, &all, NULL) == 0 && sigprocmask(SIG_BLOCK, NULL, &now) == 0 && sigismember(&now, SIGSYS));
  CHECK(raise(SIGTRAP) == 0 && sigpending(&now) == 0 && sigismember(&now, SIGTRAP) && strlen(order) == 2);
  CHECK(sigsuspend(&none) == -1 && errno == EINTR && strcmp(order, "utt") == 0);
  CHECK(raise(SIGUSR1) == 0 && ppoll(NULL, 0, NULL, &none) == -1 && strcmp(order, "uttu") == 0);
  CHECK(raise(SIGUSR1) == 0 && pselect(0, NULL, NULL, NULL, NULL, &none) == -1 && strcmp(order, "uttuu") == 0);
  CHECK(sigprocmask(SIG_BLOCK, NULL, &now) == 0 && sigismember(&now, SIGUSR1));

  struct signalfd_siginfo taken;
  CHECK(raise(SIGUSR2) == 0 && sigwaitinfo(&all, NULL) == SIGUSR2);
  CHECK(raise(SIGHUP) == 0 && read(signalfd(-1, &all, 0), &taken, sizeof taken) > 0 && taken.ssi_signo == SIGHUP);

  for (int i = 1; i <= 3; i++) CHECK(sigqueue(getpid(), SIGRTMIN, (union sigval){i}) == 0);
  CHECK(sigprocmask(SIG_SETMASK, &none, NULL) == 0 && strcmp(order, "uttuu123") == 0);

  struct sigaction action;
  handle(SIGUSR1, note, SA_RESETHAND);
  CHECK(raise(SIGUSR1) == 0 && sigaction(SIGUSR1, NULL, &action) == 0 && action.sa_handler == SIG_DFL);
  puts(order);
}
