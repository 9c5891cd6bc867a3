#include "../test.h"

int main(void) {
  int fd = open("mapped", O_RDWR | O_CREAT | O_TRUNC, 0600);
  uint32_t first = random32(), second = random32(), *view = mmap(NULL, 8192, PROT_READ, MAP_SHARED, fd, 0);
  CHECK(write(fd, &first, 4) == 4 && view[0] == first);
  CHECK(pwrite(fd, &second, 4, 4096) == 4 && view[1024] == second);
  CHECK(pwrite(fd, &first, 4, 12288) == 4);
  view = mremap(view, 8192, 16384, MREMAP_MAYMOVE);
  CHECK(view[3072] == first);
  CHECK(ftruncate(fd, 2) == 0 && ftruncate(fd, 16384) == 0 && view[0] == (first & 0xffff) && view[1024] == 0);
  printf("%u %u\n", view[0], view[3072]);
}
