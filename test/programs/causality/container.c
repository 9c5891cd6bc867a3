/*
 * A child sends a message over an abstract Unix socket, and ends. Its parent accepts once its standard input has ended.
 * In two containers, the socket's name, the pids and the message are the same.
 */
#include "../test.h"

static const struct sockaddr_un ADDRESS = {AF_UNIX, "\0friday-container"};

__attribute__((noinline)) void got(void) {}

int main(void) {
  int listener = socket(AF_UNIX, SOCK_STREAM, 0);
  CHECK(bind(listener, (void *)&ADDRESS, sizeof ADDRESS) == 0 && listen(listener, 1) == 0);
  pid_t child = fork();
  if (!child) {
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    CHECK(connect(fd, (void *)&ADDRESS, sizeof ADDRESS) == 0 && write(fd, "same", 4) == 4);
    return 0;
  }
  CHECK(reap(child) == 0);
  dprintf(1, "sent\n");
  CHECK(read(0, &(char){0}, 1) == 0);
  CHECK(read(accept(listener, NULL, NULL), (char[4]){0}, 4) == 4);
  got();
}
