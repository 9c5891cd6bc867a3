#include "../test.h"

int main(void) {
  int pair[2], ends[2];
  CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, pair) == 0 && pipe(ends) == 0);
  char control[CMSG_SPACE(sizeof(int))] = "", byte = 'x';
  struct msghdr message = {NULL, 0, &(struct iovec){&byte, 1}, 1, control, sizeof control, 0};
  *CMSG_FIRSTHDR(&message) = (struct cmsghdr){CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
  memcpy(CMSG_DATA(CMSG_FIRSTHDR(&message)), ends, sizeof(int));
  CHECK(sendmsg(pair[0], &message, 0) == 1);
  memset(control, 0, sizeof control);
  CHECK(recvmsg(pair[1], &message, 0) == 1);

  int passed;
  uint32_t sent = random32(), got = 0;
  memcpy(&passed, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof passed);
  CHECK(write(ends[1], &sent, 4) == 4 && read(passed, &got, 4) == 4 && got == sent);
  printf("%d %u\n", passed, got);
}
