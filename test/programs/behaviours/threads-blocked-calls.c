#include "../test.h"
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/uio.h>

/* One thread waits in each kind of call, while the other looks at the memory that the call will write. */
static int pair[2];
static volatile uint32_t *target;

static void *receive(void *unused) {
  struct sockaddr_storage from;
  socklen_t size = sizeof from;
  struct iovec halves[] = {{(char *)target, 2}, {(char *)target + 2, 2}};
  struct mmsghdr message = {{&from, sizeof from, halves, 2, NULL, 0, 0}, 0};
  struct pollfd polled = {pair[0], POLLIN, 0};
  struct epoll_event event = {EPOLLIN, {.u32 = 9}}, *ready = guarded(sizeof event);
  int epoll = epoll_create1(0);
  fd_set set;
  FD_ZERO(&set);
  FD_SET(pair[0], &set);
  CHECK(read(pair[0], (void *)target, 4) == 4 && *target == 1);
  CHECK(readv(pair[0], halves, 2) == 4 && *target == 0x10002);
  CHECK(recvfrom(pair[0], (void *)target, 4, 0, (struct sockaddr *)&from, &size) == 4 && size < sizeof from);
  CHECK(recvmsg(pair[0], &message.msg_hdr, 0) == 4 && *target == 0x30004 && message.msg_hdr.msg_iov == halves);
  CHECK(recvmmsg(pair[0], &message, 1, 0, NULL) == 1 && message.msg_len == 4 && *target == 0x40005);
  CHECK(poll(&polled, 1, -1) == 1 && polled.revents == POLLIN && read(pair[0], (void *)target, 4) == 4);
  CHECK(select(pair[0] + 1, &set, NULL, NULL, NULL) == 1 && read(pair[0], (void *)target, 4) == 4);
  CHECK(epoll_ctl(epoll, EPOLL_CTL_ADD, pair[0], &event) == 0 && epoll_wait(epoll, ready, 1, -1) == 1 && ready->data.u32 == 9);
  return unused;
}

int main(void) {
  CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, pair) == 0);
  target = guarded(4);
  pthread_t receiver = spawn(receive, NULL);
  for (uint32_t i = 0; i < 8; i++) {
    uint32_t value = i << 16 | (i + 1), seen = 0;
    struct mmsghdr message = {{NULL, 0, &(struct iovec){&value, 4}, 1, NULL, 0, 0}, 0};
    usleep(2000);
    CHECK(sendmmsg(pair[1], &message, 1, 0) == 1 && message.msg_len == 4);
    for (int look = 0; look < 300000; look++) seen = seen * 3 + *target;
    printf("%u\n", seen);
  }
  join(receiver);
}
