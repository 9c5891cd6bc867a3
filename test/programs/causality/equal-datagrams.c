/* Two children send the same datagram. Their parent reads one, and does not ask where it is from. */
#include "../test.h"

__attribute__((noinline)) void got(void) {}

static void announce(struct sockaddr_in address) {
  CHECK(sendto(socket(AF_INET, SOCK_DGRAM, 0), "up", 2, 0, (void *)&address, sizeof address) == 2);
  _exit(0);
}

int main(int argc, char **argv) {
  struct sockaddr_in address = loopback(atoi(argv[argc - 1]));
  int fd = bound_socket(SOCK_DGRAM, &address);
  for (int i = 0; i < 2; i++) {
    pid_t child = fork();
    if (!child) announce(address);
    CHECK(reap(child) == 0);
  }
  CHECK(read(fd, (char[8]){0}, 8) == 2);
  got();
}
