/* Asks each kind of socket for every option that it has, with buffers of several sizes. */
#include "../test.h"
#include <linux/filter.h>
#include <linux/netlink.h>
#include <netinet/tcp.h>

#define LEVEL_COUNT 300
#define OPTION_COUNT 140
#define ROOM 512
#define FILLER 0xa5

static unsigned char *end;

/* Replay prints the filler for any byte that is not logged, within the length or beyond it. */
static void ask(int fd, int level, int option, socklen_t size, int filler) {
  unsigned char *buffer = memset(end - ROOM, filler, ROOM);
  int result = getsockopt(fd, level, option, buffer, &size);
  size_t used = ROOM;
  while (used && buffer[used - 1] == filler) used--;
  printf("%d %d: %d %u ", level, option, result == -1 ? errno : 0, size);
  dump(buffer, used);
}

/* An option that knows its size does not have the bytes behind it logged. */
static void ask_exactly(int fd, int level, int option) {
  socklen_t size = ROOM;
  if (getsockopt(fd, level, option, memset(end - ROOM, 0, ROOM), &size) != 0 || size > ROOM) return;
  if (level == SOL_SOCKET && option == SO_GET_FILTER) return;
  getsockopt(fd, level, option, end - size, &size);
}

static bool is_refused(int level, int option) {
  return (level == SOL_TCP && (option == TCP_ZEROCOPY_RECEIVE || option == 41 /* TCP_AO_GET_KEYS */)) ||
         (level == SOL_IP && (option == 129 || option == 131 /* ebtables */)) ||
         (level == 284 /* SOL_MPTCP */ && option == 4 /* MPTCP_FULL_INFO */);
}

static bool has(int fd, int level, int option) {
  if (is_refused(level, option)) return false;
  int result = getsockopt(fd, level, option, memset(end - ROOM, 0, ROOM), &(socklen_t){64});
  return result != -1 || (errno != ENOPROTOOPT && errno != EOPNOTSUPP);
}

static int sweep_level(int fd, int level) {
  static const socklen_t sizes[] = {0, 1, 3, 4, 8, 16, 20, 64, 256};
  int count = 0;
  for (int option = 0; option < OPTION_COUNT; option++) {
    if (!has(fd, level, option)) continue;
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) ask(fd, level, option, sizes[i], FILLER);
    ask(fd, level, option, 256, 0); /* Some read the buffer first, and refuse the filler. */
    ask_exactly(fd, level, option);
    count++;
  }
  return count;
}

static void sweep(int fd) {
  struct sock_filter code[] = {BPF_STMT(BPF_LD | BPF_IMM, random32()), BPF_STMT(BPF_RET | BPF_K, ~0U)};
  setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &(struct sock_fprog){2, code}, sizeof(struct sock_fprog));
  int count = 0;
  for (int level = 0; level < LEVEL_COUNT; level++)
    if (has(fd, level, 1) || has(fd, level, 2) || has(fd, level, 3)) count += sweep_level(fd, level);
  CHECK(count > 40);
}

static void sweep_connection(int protocol) {
  struct sockaddr_in address = loopback(0);
  int listener = socket(AF_INET, SOCK_STREAM, protocol), fd = socket(AF_INET, SOCK_STREAM, protocol);
  if (fd == -1 && protocol) return;
  CHECK(bind(listener, (struct sockaddr *)&address, sizeof address) == 0);
  CHECK(getsockname(listener, (struct sockaddr *)&address, &(socklen_t){sizeof address}) == 0);
  CHECK(listen(listener, 1) == 0 && connect(fd, (struct sockaddr *)&address, sizeof address) == 0);
  sweep(fd);
}

int main(void) {
  end = (unsigned char *)guarded(ROOM) + ROOM;
  sweep_connection(0);
  sweep_connection(IPPROTO_MPTCP);
  struct sockaddr_in address = loopback(0);
  sweep(bound_socket(SOCK_DGRAM, &address));
  for (int type = SOCK_STREAM; type <= SOCK_DGRAM; type++) {
    int pair[2], fd = socket(AF_INET6, type, 0);
    if (fd != -1) sweep(fd);
    CHECK(socketpair(AF_UNIX, type, 0, pair) == 0);
    sweep(pair[0]);
  }
  int routes = socket(AF_NETLINK, SOCK_RAW, NETLINK_ROUTE);
  CHECK(setsockopt(routes, SOL_NETLINK, NETLINK_ADD_MEMBERSHIP, &(int){1}, sizeof(int)) == 0);
  sweep(routes);
}
