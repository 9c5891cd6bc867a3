/*
 * A lock that is lent for a time. The server grants it to each client in turn, and takes it to be free again when
 * the term is over. With --release it waits until the holder says so.
 */
#include <arpa/inet.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { TERM_MS = 1000, WORK_MS = 20, RETRY_MS = 20, RETRIES = 500 };

bool holds_lease;
static bool releases;

static void require(bool ok, const char *what) {
  if (ok) return;
  perror(what);
  exit(1);
}

static void serve(const struct sockaddr_in *address, int clients) {
  int listener = socket(AF_INET, SOCK_STREAM, 0), on = 1;
  setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  require(bind(listener, (const struct sockaddr *)address, sizeof *address) == 0, "bind");
  require(listen(listener, clients) == 0, "listen");
  for (int i = 0; i < clients; i++) {
    char message = 'G';
    int client = accept(listener, NULL, NULL);
    require(write(client, &message, 1) == 1, "grant");
    if (releases) require(read(client, &message, 1) == 1, "release");
    else usleep(TERM_MS * 1000);
    close(client);
  }
}

static int connect_to(const struct sockaddr_in *address) {
  for (int tries = 1;; tries++) {
    int server = socket(AF_INET, SOCK_STREAM, 0);
    if (connect(server, (const struct sockaddr *)address, sizeof *address) == 0) return server;
    require(tries < RETRIES, "connect");
    close(server);
    usleep(RETRY_MS * 1000);
  }
}

static void borrow(const struct sockaddr_in *address) {
  char message;
  int server = connect_to(address);
  require(read(server, &message, 1) == 1, "grant");
  holds_lease = true;
  usleep(WORK_MS * 1000);
  holds_lease = false;
  if (releases) require(write(server, "R", 1) == 1, "release");
  puts("worked under the lease");
}

int main(int argc, char **argv) {
  releases = strcmp(argv[argc - 1], "--release") == 0;
  argc -= releases;
  bool is_server = argc == 4 && strcmp(argv[1], "server") == 0;
  if (!is_server && (argc != 3 || strcmp(argv[1], "client") != 0)) {
    fputs("usage: lease (server PORT CLIENTS | client PORT) [--release]\n", stderr);
    return 2;
  }
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(atoi(argv[2]))};
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  if (is_server) serve(&address, atoi(argv[3]));
  else borrow(&address);
}
