/*
 * A child holds something, and later its parent. In between each opens a file by name, as the argument says: with
 * "folder" they lock one, which orders them, and with "pipe" they open the ends of one through /dev/fd, which does not.
 */
#include "../test.h"

#include <sys/file.h>

volatile int holds;

static void hold(void) {
  holds = 1;
  getpid();
  holds = 0;
}

static void open_again(int fd, int access) {
  char path[32];
  snprintf(path, sizeof path, "/dev/fd/%d", fd);
  CHECK(open(path, access) >= 0);
}

int main(int argc, char **argv) {
  int ends[2];
  CHECK(pipe(ends) == 0);
  pid_t child = fork();
  if (child) usleep(80000);
  if (strcmp(argv[argc - 1], "folder") == 0) {
    int folder = open(".", O_RDONLY);
    CHECK(flock(folder, LOCK_EX) == 0);
    hold();
    CHECK(flock(folder, LOCK_UN) == 0);
  } else if (child) {
    open_again(ends[0], O_RDONLY);
    hold();
  } else {
    hold();
    open_again(ends[1], O_WRONLY);
    usleep(200000);
  }
  return child ? reap(child) : 0;
}
