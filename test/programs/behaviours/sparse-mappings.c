#include "../test.h"

#define MB (1L << 20)

static int temporary(void) {
  int fd = open(".", O_TMPFILE | O_RDWR, 0600);
  CHECK(fd >= 0);
  return fd;
}

static char *map(int fd, long offset, long length, int protection, int flags) {
  char *view = mmap(NULL, length, protection, flags, fd, offset);
  CHECK(view != MAP_FAILED);
  return view;
}

static void put(int fd, long offset) {
  uint32_t value = random32() | 1;
  CHECK(pwrite(fd, &value, sizeof value, offset) == sizeof value);
}

/* Prints where the memory is not zero. */
static void show(const char *view, long length) {
  for (long at = 0; at < length; at += 4)
    if (*(const uint32_t *)(view + at)) printf("%lx=%x ", at, *(const uint32_t *)(view + at));
  putchar('\n');
}

static void data_between_holes(int flags) {
  int fd = temporary();
  CHECK(ftruncate(fd, 4096 * MB) == 0 && lseek(fd, 77, SEEK_SET) == 77);
  const long base = 3000 * MB, places[] = {-4, 0, 8192, 2 * MB - 4, 2 * MB, 5 * MB + 12, 8 * MB - 4, 8 * MB};
  for (size_t i = 0; i < sizeof places / sizeof *places; i++) put(fd, base + places[i]);
  show(map(fd, base, 8 * MB, PROT_READ, flags), 8 * MB);
  show(map(fd, base + MB, 6 * MB, PROT_READ, flags), 6 * MB);
  CHECK(lseek(fd, 0, SEEK_CUR) == 77);
}

static void growing_and_shrinking(int flags) {
  int fd = temporary();
  char *view = map(fd, 0, 4 * MB, PROT_READ, flags);
  CHECK(ftruncate(fd, MB) == 0);
  show(view, MB);
  put(fd, 2 * MB - 4);
  show(view, 2 * MB);
  CHECK(fallocate(fd, 0, 0, 3 * MB) == 0);
  for (long at = 0; at < 3 * MB; at += 3000) put(fd, at);
  CHECK(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 5000, 3 * MB - 20000) == 0);
  show(view, 3 * MB);
  CHECK(ftruncate(fd, 3002) == 0 && ftruncate(fd, 4 * MB) == 0);
  show(view, 4 * MB);
}

/* As ZGC does it. */
static void pieces_with_several_views(void) {
  int fd = memfd_create("heap", 0);
  for (long at = 0; at < 32 * MB; at += 2 * MB) {
    CHECK(fallocate(fd, 0, at, 2 * MB) == 0);
    char *one = map(fd, at, 2 * MB, PROT_READ | PROT_WRITE, MAP_SHARED);
    one[at / MB] = 1;
    char *other = map(fd, at, 2 * MB, PROT_READ | PROT_WRITE, MAP_SHARED);
    one[8192] = 2;
    CHECK(other[at / MB] == 1 && other[8192] == 2);
    CHECK(madvise(other + 8192, 4096, MADV_REMOVE) == 0 && one[8192] == 0);
    show(one, 2 * MB);
  }
}

static void on_bus_error(int signal, siginfo_t *info, void *context) {
  (void)info, (void)context;
  printf("signal %d\n", signal);
  exit(0);
}

static void past_the_end(void) {
  int fd = temporary();
  CHECK(ftruncate(fd, MB) == 0);
  volatile char *view = map(fd, 0, 2 * MB, PROT_READ, MAP_PRIVATE);
  handle(SIGBUS, on_bus_error, 0);
  CHECK(view[MB - 1] == 0);
  CHECK(view[MB] && false);
}

int main(void) {
  for (int flags = MAP_SHARED; flags <= MAP_PRIVATE; flags++) {
    data_between_holes(flags);
    growing_and_shrinking(flags);
  }
  pieces_with_several_views();
  past_the_end();
}
