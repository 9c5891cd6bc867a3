#include "../test.h"

/*
 * token-ring udp|tcp INDEX COUNT FIRST_PORT ROUNDS. The holder adds a random value to the token and to its own
 * total, and passes it on. With TWO_TOKENS set, it passes the token before it lets go of it.
 */
int has_token, rounds_done;
uint64_t total, token;

int main(int argc, char **argv) {
  CHECK(argc == 6);
  int type = strcmp(argv[1], "tcp") == 0 ? SOCK_STREAM : SOCK_DGRAM;
  int index = atoi(argv[2]), count = atoi(argv[3]), port = atoi(argv[4]), rounds = atoi(argv[5]);
  struct sockaddr_in here = loopback(port + index), next = loopback(port + (index + 1) % count);
  int in = bound_socket(type, &here), out = socket(AF_INET, type, 0);
  CHECK(type == SOCK_DGRAM || listen(in, 1) == 0);
  char go;
  CHECK(write(1, "ready\n", 6) == 6 && read(0, &go, 1) == 0);
  CHECK(connect(out, (struct sockaddr *)&next, sizeof next) == 0);
  if (type == SOCK_STREAM) in = accept(in, NULL, NULL);

  for (; rounds_done < rounds; rounds_done++) {
    if (index > 0 || rounds_done > 0) CHECK(recv(in, &token, sizeof token, MSG_WAITALL) == sizeof token);
    has_token = 1;
    uint32_t share = random32();
    total += share;
    token += share;
    if (!getenv("TWO_TOKENS")) has_token = 0;
    CHECK(send(out, &token, sizeof token, 0) == sizeof token);
    if (has_token) usleep(50000);
    has_token = 0;
  }
  if (index == 0) CHECK(recv(in, &token, sizeof token, MSG_WAITALL) == sizeof token);
  printf("total %lu token %lu\n", total, token);
}
