/* Starts the three threads, and waits for a signal to stop. */
#include "raft.h"

#include <err.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

uint64_t now_ms(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (uint64_t)now.tv_sec * MS_PER_SECOND + (uint64_t)now.tv_nsec / NS_PER_MS;
}

void sleep_until(uint64_t ms) {
  struct timespec then = {.tv_sec = ms / MS_PER_SECOND, .tv_nsec = ms % MS_PER_SECOND * NS_PER_MS};
  while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &then, NULL) == EINTR) continue;
}

static void start_thread(void *(*run)(void *)) {
  pthread_t thread;
  errno = pthread_create(&thread, NULL, run, NULL);
  if (errno) err(EXIT_FAILURE, "cannot start a thread");
}

int main(int argc, char **argv) {
  setvbuf(stdout, NULL, _IOLBF, 0);
  parse_options(argc, argv);
  srandom((unsigned)now_ms() * MAX_SERVERS + options.id);
  open_socket();

  /* The threads inherit this mask, so the signals come only to sigwait. */
  sigset_t stop_signals;
  sigemptyset(&stop_signals);
  sigaddset(&stop_signals, SIGTERM);
  sigaddset(&stop_signals, SIGINT);
  pthread_sigmask(SIG_BLOCK, &stop_signals, NULL);

  start_thread(run_timer);
  start_thread(run_receiver);
  start_thread(run_sender);

  int signal_number;
  sigwait(&stop_signals, &signal_number);
  return EXIT_SUCCESS;
}
