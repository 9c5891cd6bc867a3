#include "../test.h"
#include <sys/uio.h>

/*
 * exchange server|client PORT. Every receive waits for a fixed number of bytes, so each run has the same edges: over
 * two TCP connections, whose sends are split across reads, over UDP, and through a pipe from a forked child.
 */
static const char LONG_REQUEST[] = "a request that is longer than the 32 bytes which strace shows of it";

static void receive(int fd, size_t size) {
  char buffer[100];
  CHECK(recv(fd, buffer, size, MSG_WAITALL) == (ssize_t)size);
}

static void *answer(void *listener) {
  int first = accept(*(int *)listener, NULL, NULL), second = accept(*(int *)listener, NULL, NULL);
  char byte;
  receive(first, 6);
  receive(second, 7);
  receive(first, 8);
  receive(second, sizeof LONG_REQUEST - 1 - 7);
  receive(first, 6);
  CHECK(write(1, "all received\n", 13) == 13);
  struct iovec parts[] = {{"\x00\x01", 2}, {"\xff\"", 2}};
  CHECK(writev(first, parts, 2) == 4 && read(first, &byte, 1) == 0);
  return NULL;
}

static void serve(struct sockaddr_in *address) {
  int listener = bound_socket(SOCK_STREAM, address), datagrams = bound_socket(SOCK_DGRAM, address);
  pthread_t thread;
  CHECK(listen(listener, 2) == 0 && pthread_create(&thread, NULL, answer, &listener) == 0);
  CHECK(write(1, "ready\n", 6) == 6 && pthread_join(thread, NULL) == 0);
  for (int i = 0; i < 3; i++) {
    char buffer[16];
    struct sockaddr_in from;
    socklen_t size = sizeof from;
    CHECK(recvfrom(datagrams, buffer, sizeof buffer, 0, (struct sockaddr *)&from, &size) == 5);
    buffer[1] = 'o';
    CHECK(sendto(datagrams, buffer, 5, 0, (struct sockaddr *)&from, size) == 5);
  }
}

static void ask(struct sockaddr_in *address) {
  struct sockaddr *to = (struct sockaddr *)address;
  int first = socket(AF_INET, SOCK_STREAM, 0), second = socket(AF_INET, SOCK_STREAM, 0);
  CHECK(connect(first, to, sizeof *address) == 0 && connect(second, to, sizeof *address) == 0);
  CHECK(write(first, "0123456789", 10) == 10 && send(second, LONG_REQUEST, sizeof LONG_REQUEST - 1, 0) > 0);
  CHECK(write(first, "abcdefghij", 10) == 10);
  receive(first, 4);
  CHECK(close(first) == 0);

  int datagrams = socket(AF_INET, SOCK_DGRAM, 0), ends[2];
  char ping[] = "ping1", pong[16];
  CHECK(sendto(datagrams, ping, 5, 0, to, sizeof *address) == 5 && connect(datagrams, to, sizeof *address) == 0);
  for (ping[4] = '2'; ping[4] <= '3'; ping[4]++) CHECK(send(datagrams, ping, 5, 0) == 5);
  for (int i = 0; i < 3; i++) CHECK(recv(datagrams, pong, sizeof pong, 0) == 5);

  CHECK(pipe(ends) == 0);
  if (fork() == 0) _exit(write(ends[1], "bye", 3) != 3);
  CHECK(read(ends[0], pong, 3) == 3 && wait(NULL) > 0);
  CHECK(write(2, "do", 2) == 2 && write(2, "ne\n", 3) == 3);
}

int main(int argc, char **argv) {
  CHECK(argc == 3);
  struct sockaddr_in address = loopback(atoi(argv[2]));
  (strcmp(argv[1], "server") == 0 ? serve : ask)(&address);
}
