#include "../test.h"
#include <sys/resource.h>

static int descend(int depth) {
  volatile char frame[4096] = {1};
  return depth ? descend(depth - 1) + frame[0] : 0;
}

int main(void) {
  uint32_t secret = random32(), *heap = sbrk(65536);
  heap[16000] = secret;
  CHECK(sbrk(-65536) != (void *)-1 && sbrk(65536) == heap && heap[16000] == 0);

  uint32_t *small = mmap(NULL, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  small[0] = small[1024] = secret;
  uint32_t *large = mremap(small, 8192, 64 << 20, MREMAP_MAYMOVE);
  CHECK(large[1024] == secret && large[1 << 20] == 0);
  CHECK(madvise(large, 4096, MADV_DONTNEED) == 0 && large[0] == 0);
  CHECK(mremap(large, 64 << 20, 8192, 0) == large && munmap(large, 8192) == 0);

  int fd = open("mapped", O_RDWR | O_CREAT | O_TRUNC, 0600);
  CHECK(write(fd, &secret, 4) == 4);
  uint32_t *shared = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0), back;
  CHECK((*shared)++ == secret && pread(fd, &back, 4, 0) == 4 && back == secret + 1 && unlink("mapped") == 0);

  struct rlimit limit;
  CHECK(getrlimit(RLIMIT_STACK, &limit) == 0);
  limit.rlim_cur = limit.rlim_max < 64 << 20 ? limit.rlim_max : 64 << 20;
  CHECK(setrlimit(RLIMIT_STACK, &limit) == 0);
  printf("%u %p %d\n", *shared, (void *)large, descend(limit.rlim_cur / 4096 / 2));
}
