/* A FIFO discards its unread bytes at its last close. With the argument `kept` it stays open, and so keeps them. */
#include "../test.h"

__attribute__((noinline)) void got(void) {}
static void first_writer(void) { CHECK(write(open("fifo", O_WRONLY), "old1old2", 8) == 8); }
static void second_writer(void) { CHECK(write(open("fifo", O_WRONLY), "new!", 4) == 4); }

static pid_t run(void (*writer)(void)) {
  pid_t child = fork();
  if (child) return child;
  writer();
  _exit(0);
}

int main(int argc, char **argv) {
  bool is_kept = strcmp(argv[argc - 1], "kept") == 0;
  char text[4];
  CHECK(mkfifo("fifo", 0600) == 0);
  pid_t child = run(first_writer);
  int fd = open("fifo", O_RDONLY);
  CHECK(read(fd, text, 4) == 4 && reap(child) == 0);
  if (!is_kept) close(fd);
  child = run(second_writer);
  if (!is_kept) fd = open("fifo", O_RDONLY);
  CHECK(reap(child) == 0 && read(fd, text, 4) == 4 && memcmp(text, is_kept ? "old2" : "new!", 4) == 0);
  got();
}
