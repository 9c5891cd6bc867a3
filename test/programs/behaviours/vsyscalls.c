#include "../test.h"

#define PAGE 0xffffffffff600000UL

static bool has_page(void) {
  char line[512];
  FILE *maps = fopen("/proc/self/maps", "r");
  while (fgets(line, sizeof line, maps))
    if (strstr(line, "[vsyscall]")) return true;
  return false;
}

static void *read_clocks(void *unused) {
  for (int i = 0; i < 100; i++) {
    struct timeval *now = guarded(sizeof *now);
    unsigned *cpu = guarded(sizeof *cpu);
    CHECK(((long (*)(struct timeval *, void *))PAGE)(now, NULL) == 0);
    long seconds = ((long (*)(long *))(PAGE + 0x400))(NULL);
    CHECK(labs(seconds - now->tv_sec) < 60 && labs(seconds - time(NULL)) < 60);
    CHECK(((long (*)(unsigned *, void *, void *))(PAGE + 0x800))(cpu, NULL, NULL) == 0);
    printf("%ld %ld %u\n", now->tv_usec, seconds, *cpu);
  }
  return unused;
}

int main(void) {
  if (!has_page()) return 0;
  pid_t child = fork();
  pthread_t thread = spawn(read_clocks, NULL);
  read_clocks(NULL);
  join(thread);
  CHECK(!child || reap(child) == 0);
}
