#include "../test.h"
#include <sys/ioctl.h>

int main(void) {
  struct sockaddr_in here = loopback(0), peer;
  socklen_t size = sizeof peer;
  int listener = bound_socket(SOCK_STREAM, &here), client = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
  CHECK(listen(listener, 1) == 0);
  CHECK(connect(client, (struct sockaddr *)&here, sizeof here) == 0 || errno == EINPROGRESS);
  int server = accept(listener, (struct sockaddr *)&peer, &size), error = -1, waiting = 0;
  DUMP(peer);
  size = sizeof error;
  CHECK(getsockopt(client, SOL_SOCKET, SO_ERROR, &error, &size) == 0 && error == 0);

  uint32_t sent = random32(), peeked = 0, got = 0;
  CHECK(send(client, &sent, 4, 0) == 4 && shutdown(client, SHUT_WR) == 0);
  CHECK(recv(server, &peeked, 4, MSG_PEEK) == 4 && ioctl(server, FIONREAD, &waiting) == 0 && waiting == 4);
  CHECK(read(server, &got, 4) == 4 && read(server, &got, 4) == 0 && got == sent && peeked == sent);
  printf("%u\n", got);
}
