/* Keeps a little data in a large shared mapping, as LMDB and Bolt do. */
#include "../test.h"

#define GB (1L << 30)
volatile char *store;

static void step(int number) { usleep(20000), printf("step %d\n", number); }

int main(void) {
  int fd = memfd_create("store", 0);
  CHECK(ftruncate(fd, 512 * GB) == 0);
  store = mmap(NULL, 512 * GB, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  store[100 * GB] = 1;
  step(1);
  store[300 * GB] = 2;
  step(2);
  CHECK(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, 200 * GB) == 0);
  step(3);
}
