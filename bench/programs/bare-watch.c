/*
 * The baseline for a write to a watched page that misses the watched bytes: a fault, a single step, and protecting the
 * page again. Prints the microseconds for each write.
 */
#define _GNU_SOURCE
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <ucontext.h>

enum { PAGE_SIZE = 4096, TRAP_FLAG = 0x100 };

static volatile int page[PAGE_SIZE / sizeof(int)] __attribute__((aligned(PAGE_SIZE)));

static void on_trap(int signal, siginfo_t *info, void *context) {
  (void)info;
  mprotect((void *)page, PAGE_SIZE, signal == SIGSEGV ? PROT_READ | PROT_WRITE : PROT_READ);
  ((ucontext_t *)context)->uc_mcontext.gregs[REG_EFL] ^= TRAP_FLAG;
}

static double microseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e6 + now.tv_nsec / 1e3;
}

int main(int argc, char **argv) {
  int rounds = argc > 1 ? atoi(argv[1]) : 1;
  struct sigaction action = {.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO};
  sigaction(SIGSEGV, &action, NULL);
  sigaction(SIGTRAP, &action, NULL);
  page[0] = 1;
  mprotect((void *)page, PAGE_SIZE, PROT_READ);
  double start = microseconds();
  for (int round = 0; round < rounds; round++) page[0] = round;
  printf("%f\n", (microseconds() - start) / rounds);
}
