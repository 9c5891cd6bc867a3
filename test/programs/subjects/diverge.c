#include "../test.h"

static volatile bool done;
static unsigned unlogged;

static void *finish(void *nothing) {
  usleep(50000);
  done = true;
  return nothing;
}

/* Only the start of code that is made at run time is searched for rdtsc, so this one's result escapes the log. */
int main(int argc, char **argv) {
  unsigned char *code = mmap(NULL, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  memset(code, 0x90, 200);
  memcpy(code + 200, (unsigned char[]){0x0f, 0x31, 0xc3}, 3);
  unlogged = ((unsigned (*)(void))code)();
  if (argc > 1 && strcmp(argv[1], "loop") == 0)
    for (spawn(finish, NULL); !done;) continue;
  if (argc > 1 && strcmp(argv[1], "argument") == 0) lseek(0, unlogged, SEEK_SET);
  else return write(1, &unlogged, sizeof unlogged) < 0;
}
