#include "../test.h"

int main(void) {
  struct sockaddr_in here = loopback(0), *from = guarded(sizeof *from);
  int server = bound_socket(SOCK_DGRAM, &here), client = socket(AF_INET, SOCK_DGRAM, 0), yes = 1;
  CHECK(setsockopt(server, SOL_SOCKET, SO_TIMESTAMP, &yes, sizeof yes) == 0);
  uint32_t sent[2] = {random32(), random32()}, got[2] = {0};
  for (int i = 0; i < 4; i++) CHECK(sendto(client, sent, sizeof sent, 0, (struct sockaddr *)&here, sizeof here) == 8);

  socklen_t size = sizeof *from;
  uint32_t *half = guarded(4);
  CHECK(recvfrom(server, half, 4, MSG_TRUNC, (struct sockaddr *)from, &size) == 8 && *half == sent[0]);
  DUMP(*from);

  char control[64] = "";
  struct sockaddr_in name;
  struct msghdr message = {&name, sizeof name, &(struct iovec){got, sizeof got}, 1, control, sizeof control, 0};
  CHECK(recvmsg(server, &message, 0) == 8 && message.msg_controllen > 0);
  DUMP(control);
  DUMP(name);

  struct iovec parts[] = {{got, 4}, {got + 1, 4}};
  struct mmsghdr batch[2] = {{.msg_hdr = {.msg_iov = parts, .msg_iovlen = 1}}, {.msg_hdr = {.msg_iov = parts + 1, .msg_iovlen = 1}}};
  CHECK(recvmmsg(server, batch, 2, 0, NULL) == 2 && batch[1].msg_len == 4 && batch[1].msg_hdr.msg_flags & MSG_TRUNC);
  DUMP(got);
}
