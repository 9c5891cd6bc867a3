/*
 * Options and flags that change what a send or a receive means. In each mode, what was read last before `got` is from
 * `second`. Usage: socket-options MODE PORT
 */
#include "../test.h"

#include <linux/net_tstamp.h>
#include <netinet/udp.h>

static const char *mode;
static char buffer[4000];

static bool is(const char *name) { return strcmp(mode, name) == 0; }
static void set(int fd, int level, int option, int value) { CHECK(setsockopt(fd, level, option, &value, 4) == 0); }

/* Each sends a letter of its own. */
static void put(int fd, char letter) {
  memset(buffer, letter, sizeof buffer);
  if (is("cork")) CHECK(send(fd, buffer, 2, MSG_MORE) == 2 && send(fd, buffer, 2, 0) == 2);
  else CHECK(write(fd, buffer, is("gso") ? 3000 : 4) > 0);
}

__attribute__((noinline)) void got(void) {}
static void first(int fd) { put(fd, '1'); }
static void second(int fd) { put(fd, '2'); }
static void third(int fd) { put(fd, '3'); }

static void run_client(int type, struct sockaddr_in address) {
  int fd = socket(AF_INET, type, 0);
  if (is("fastopen")) CHECK(sendto(fd, "f", 1, MSG_FASTOPEN, (void *)&address, sizeof address) == 1);
  else CHECK(connect(fd, (void *)&address, sizeof address) == 0);
  if (is("gso")) set(fd, SOL_UDP, UDP_SEGMENT, 1000);
  if (type == SOCK_STREAM) CHECK(read(fd, buffer, 1) == 1);
  if (is("oob") || is("oob-read") || is("oob-inline")) CHECK(send(fd, "!", 1, MSG_OOB) == 1);
  first(fd);
  second(fd);
  third(fd);
  _exit(0);
}

int main(int argc, char **argv) {
  mode = argv[1];
  struct sockaddr_in address = loopback(atoi(argv[argc - 1]));
  int type = is("gso") || is("cork") ? SOCK_DGRAM : SOCK_STREAM, fd = bound_socket(type, &address);
  if (is("oob-inline")) set(fd, SOL_SOCKET, SO_OOBINLINE, 1);
  listen(fd, 1);
  pid_t child = fork();
  if (!child) run_client(type, address);
  if (type == SOCK_STREAM) {
    fd = accept(fd, NULL, NULL);
    if (is("errqueue")) set(fd, SOL_SOCKET, SO_TIMESTAMPING, SOF_TIMESTAMPING_TX_SOFTWARE | SOF_TIMESTAMPING_SOFTWARE);
    CHECK(write(fd, "g", 1) == 1);
  }
  CHECK(reap(child) == 0);
  if (is("errqueue")) CHECK(recv(fd, buffer, sizeof buffer, MSG_ERRQUEUE) > 0);
  if (is("fastopen") || is("oob-read") || is("oob-inline"))
    CHECK(recv(fd, buffer, 1, is("oob-read") ? MSG_OOB : 0) == 1);
  if (is("discard")) CHECK(recv(fd, NULL, 4, MSG_TRUNC) == 4);
  while (*buffer != '2') CHECK(read(fd, buffer, type == SOCK_STREAM ? 4 : sizeof buffer) > 0);
  got();
}
