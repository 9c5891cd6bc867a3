#include "../test.h"
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/select.h>

int main(void) {
  int idle[2], ready = eventfd(1, 0);
  CHECK(pipe(idle) == 0);
  struct pollfd polled[] = {{idle[0], POLLIN, 0}, {ready, POLLIN, 0}};
  CHECK(poll(polled, 2, -1) == 1 && !polled[0].revents && polled[1].revents == POLLIN);

  fd_set set;
  struct timeval left = {1, 0};
  FD_ZERO(&set);
  FD_SET(idle[0], &set);
  FD_SET(ready, &set);
  CHECK(select(ready + idle[0] + 1, &set, NULL, NULL, &left) == 1 && FD_ISSET(ready, &set) && !FD_ISSET(idle[0], &set));
  DUMP(left);

  int epoll = epoll_create1(0);
  struct epoll_event wanted = {EPOLLIN, {.u32 = random32()}}, *got = guarded(sizeof *got);
  CHECK(epoll_ctl(epoll, EPOLL_CTL_ADD, ready, &wanted) == 0 && epoll_wait(epoll, got, 1, -1) == 1);
  CHECK(got->data.u32 == wanted.data.u32);
  DUMP(*got);
}
