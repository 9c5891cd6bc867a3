/*
 * Prints where some of its memory is, and waits in a loop until a test writes to `gate` from outside. The test does
 * that in the real run and again in the replay, and there it can change other bytes too, which no call ever reads.
 *
 * Its arguments are the size of its heap in MiB, and how it goes on after the gate.
 */
#include "../test.h"

static volatile struct {
  long is_waiting, value;
} gate;
static char data[4096] = "initialised";

/* The value is left nowhere but in r12, and is still there at the next instruction. */
#define PASS_GATE(next)                                                                              \
  __asm__ volatile("movq $1, %0; 1: mov %1, %%r12; test %%r12, %%r12; jz 1b; movq $0, %1;" next      \
                   "; xor %%r12d, %%r12d"                                                            \
                   : "=m"(gate.is_waiting), "+m"(gate.value)                                         \
                   : [call] "i"(SYS_getppid)                                                         \
                   : "rax", "rcx", "r11", "r12", "memory")

static void skip_fault(int signal, siginfo_t *info, void *context) {
  (void)signal, (void)info;
  ((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP] += 2;
}

static void *sleep_to_the_end(void *place) {
  char local[64] = "on a thread's stack";
  *(char *volatile *)place = local;
  pause();
  return NULL;
}

static void pass_gate(const char *how) {
  if (strcmp(how, "fault") == 0 || strcmp(how, "handled-fault") == 0) PASS_GATE("ud2");
  else PASS_GATE("mov %[call], %%eax; syscall");
  if (strcmp(how, "exec") == 0) execl("/bin/true", "true", NULL);
  if (strcmp(how, "last-thread") == 0) syscall(SYS_exit, 0);
  if (strcmp(how, "abort") == 0) abort();
  if (strcmp(how, "killed") != 0) return;
  for (int i = 0; i < 30; i++) {
    for (volatile int round = 0; round < 1000000; round++) continue;
    usleep(50000);
  }
  alarm_in(1, 0);
  pause();
}

int main(int argc, char **argv) {
  CHECK(argc == 3);
  const char *how = argv[2];
  size_t size = (size_t)atoi(argv[1]) << 20;
  char local[64] = "on the stack", *volatile of_thread = NULL;
  char *small = strdup("on the heap"), *large = memset(malloc(size), 1, size), *untouched = malloc(64 << 20);
  if (strcmp(how, "handled-fault") == 0) handle(SIGILL, skip_fault, 0);
  if (strcmp(how, "threads") == 0)
    for (spawn(sleep_to_the_end, (void *)&of_thread); !of_thread;) usleep(1000);
  if (strcmp(how, "child") == 0) {
    pid_t child = fork();
    if (child) return reap(child);
    memset(large, 2, size);
  }
  printf("{\"pid\": %d, \"gate\": %lu, \"small\": %lu, \"large\": %lu, \"untouched\": %lu, \"data\": %lu, "
         "\"stack\": %lu, \"deadStack\": %lu, \"threadStack\": %lu}\n",
         getpid(), (long)&gate, (long)small, (long)large + size / 2, (long)untouched + (32 << 20), (long)data,
         (long)local, (long)local - 65536, (long)of_thread);
  fflush(stdout);
  data[1]++;
  pass_gate(how);
  exit(0); /* A return would leave `local` dead. */
}
