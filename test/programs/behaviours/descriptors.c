#include "../test.h"
#include <sys/resource.h>

int main(void) {
  CHECK(syscall(SYS_close_range, 3, ~0U, 0) == 0);
  CHECK(open("/dev/null", O_RDONLY) == 3);
  struct rlimit limit;
  CHECK(getrlimit(RLIMIT_NOFILE, &limit) == 0);
  int top = limit.rlim_cur < 16384 ? (int)limit.rlim_cur : 16384;
  for (int fd = top - 16; fd < top; fd++) CHECK(fcntl(fd, F_GETFD) == -1 && close(fd) == -1 && errno == EBADF);
  for (int fd = top - 16; fd < top - 4; fd++) CHECK(dup2(3, fd) == fd);
  /* Mapping a file needs the recorder's link, and much output needs its log. */
  CHECK(mmap(NULL, 4096, PROT_READ, MAP_PRIVATE, open("/proc/self/exe", O_RDONLY), 0) != MAP_FAILED);
  for (int i = 0; i < 5000; i++) random32();
  printf("%u\n", random32());
}
