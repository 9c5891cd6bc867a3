#include "../test.h"

volatile struct {
  uint32_t counter, done;
} *shared;

/* Two children exec, map the file afresh, and race. The parent has it mapped twice. */
int main(int argc, char **argv) {
  int fd = open("shared", O_RDWR | O_CREAT | O_CLOEXEC | (argc == 1 ? O_TRUNC : 0), 0600);
  CHECK(argc > 1 || ftruncate(fd, 8192) == 0);
  shared = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 4096);
  if (argc > 1) {
    for (int round = 0; round < 100; round++) {
      uint32_t before = shared->counter;
      usleep(1);
      shared->counter = before + random32() % 3;
    }
    return __sync_fetch_and_add(&shared->done, 1) > 1;
  }
  volatile uint32_t *whole = mmap(NULL, 8192, PROT_READ, MAP_SHARED, fd, 0);
  pid_t children[2];
  for (int i = 0; i < 2; i++)
    if ((children[i] = fork()) == 0) _exit(execl(argv[0], argv[0], "child", NULL));
  CHECK(reap(children[0]) == 0 && reap(children[1]) == 0 && shared->done == 2 && whole[1024] == shared->counter);
  printf("%u\n", whole[1024]);
}
