/*
 * A child recurses until its stack overflows, under a limit that is set as the argument says. Its parent prints how
 * many frames it had, which it learns through shared memory, so the replay prints the same only if it gets as deep.
 */
#include "../test.h"

#include <setjmp.h>
#include <sys/resource.h>

#define MIB (1UL << 20)

static volatile long *frames;
static sigjmp_buf overflowed;

static void dive(long most) {
  volatile char pad[1000] = {0};
  ++*frames;
  if (most > 0) dive(most - 1);
  pad[0]++;
}

static void limit(pid_t process, int resource, rlim_t size) {
  struct rlimit old;
  CHECK(prlimit(process, resource, NULL, &old) == 0);
  CHECK(prlimit(process, resource, &(struct rlimit){size, old.rlim_max}, NULL) == 0);
}

static rlim_t address_space(void) {
  unsigned long pages;
  CHECK(fscanf(fopen("/proc/self/statm", "r"), "%lu", &pages) == 1);
  return pages * 4096;
}

static void leave_handler(int signal, siginfo_t *info, void *context) {
  (void)signal, (void)info, (void)context;
  siglongjmp(overflowed, 1);
}

static void survive_one_overflow(void) {
  static char stack[65536];
  CHECK(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL) == 0);
  handle(SIGSEGV, leave_handler, SA_ONSTACK | SA_RESETHAND);
  limit(0, RLIMIT_STACK, MIB);
  if (!sigsetjmp(overflowed, 1)) dive(MIB);
  limit(0, RLIMIT_STACK, 2 * MIB);
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  const char *how = argv[1];
  int go[2];
  frames = mmap(NULL, sizeof *frames, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  CHECK(pipe(go) == 0);
  if (strcmp(how, "before-fork") == 0) limit(0, RLIMIT_STACK, MIB);
  pid_t child = fork();
  if (child == 0) {
    CHECK(read(go[0], &(char){0}, 1) == 1);
    if (strcmp(how, "lowered") == 0) limit(0, RLIMIT_STACK, MIB);
    if (strcmp(how, "raised") == 0) limit(0, RLIMIT_STACK, 16 * MIB);
    if (strcmp(how, "after-growth") == 0) dive(3000), limit(0, RLIMIT_STACK, MIB);
    if (strcmp(how, "address-space") == 0) limit(0, RLIMIT_AS, address_space() + 2 * MIB);
    if (strcmp(how, "handled") == 0) survive_one_overflow();
    if (strcmp(how, "raised-by-parent-in-time") == 0) dive(12000), _exit(0);
    dive(MIB);
  }
  if (strcmp(how, "lowered-by-parent") == 0) limit(child, RLIMIT_STACK, MIB);
  if (strstr(how, "raised-by-parent")) limit(child, RLIMIT_STACK, 16 * MIB);
  CHECK(write(go[1], "", 1) == 1);
  int ending = reap(child);
  printf("%d %ld\n", ending, *frames);
}
