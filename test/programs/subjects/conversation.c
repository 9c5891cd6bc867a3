#include "../test.h"

/* conversation KIND ADDRESS server|client. The client sends numbered requests, and the server answers each. */
int sent, received;
enum { EXCHANGES = 20 };

int main(int argc, char **argv) {
  CHECK(argc == 4);
  bool server = strcmp(argv[3], "server") == 0, local = strncmp(argv[1], "unix", 4) == 0;
  int type = strstr(argv[1], "dgram") ? SOCK_DGRAM : strstr(argv[1], "seq") ? SOCK_SEQPACKET : SOCK_STREAM;
  struct sockaddr_un path = {.sun_family = AF_UNIX};
  strncpy(path.sun_path, argv[2], sizeof path.sun_path - 1);
  char *colon = strchr(argv[2], ':');
  struct sockaddr_in exact = loopback(atoi(colon ? colon + 1 : argv[2])), wildcard = {AF_INET, exact.sin_port, {INADDR_ANY}, {0}};
  if (colon) exact.sin_addr.s_addr = inet_addr(strndup(argv[2], colon - argv[2]));
  struct sockaddr *address = local ? (struct sockaddr *)&path : (struct sockaddr *)(server ? &wildcard : &exact);
  socklen_t size = local ? sizeof path : sizeof exact;
  /* With "inet6" both ends use IPv6. With "mapped" only the server does, and sees an IPv4-mapped address. */
  struct sockaddr_in6 six = {AF_INET6, exact.sin_port, 0, server ? in6addr_any : in6addr_loopback, 0};
  if (strstr(argv[1], "inet6") || (server && strstr(argv[1], "mapped"))) address = (struct sockaddr *)&six, size = sizeof six;
  int fd = socket(address->sa_family, type, 0);
  if (server) {
    CHECK(bind(fd, address, size) == 0 && (type == SOCK_DGRAM || listen(fd, 1) == 0) && write(1, "ready\n", 6) == 6);
    if (type != SOCK_DGRAM) fd = accept(fd, NULL, NULL);
  } else {
    if (local && type == SOCK_DGRAM) CHECK(bind(fd, address, sizeof(sa_family_t)) == 0);
    CHECK(connect(fd, address, size) == 0);
  }
  for (int i = 0; i < EXCHANGES; i++) {
    char same[4] = "ping";
    struct sockaddr_storage from;
    socklen_t from_size = sizeof from;
    if (!server) sent++, send(fd, same, 4, 0);
    CHECK(recvfrom(fd, same, 4, MSG_WAITALL, (struct sockaddr *)&from, &from_size) == 4);
    received++;
    if (server) sent++, sendto(fd, same, 4, 0, type == SOCK_DGRAM ? (struct sockaddr *)&from : NULL, type == SOCK_DGRAM ? from_size : 0);
  }
}
