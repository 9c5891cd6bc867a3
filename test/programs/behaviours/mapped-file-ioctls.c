/* Uncommon ways to change a file that is mapped. Not every file system has them, nor may every user. */
#include "../test.h"
#include <linux/fs.h>
#include <sys/ioctl.h>

#define PAGE 4096
#define SIZE (4 * PAGE)

typedef struct {
  int16_t type, whence;
  int64_t start, length;
  uint32_t unused[6];
} SpaceReservation;

static int fd;
static unsigned char *shared, *private;

static void fill(int file) {
  static char bytes[SIZE];
  CHECK(pwrite(file, memset(bytes, (int)(random32() | 1), SIZE), SIZE, 0) == SIZE);
}

static void show(int result) {
  static unsigned char bytes[SIZE];
  CHECK(pread(fd, bytes, SIZE, 0) == SIZE && memcmp(bytes, shared, SIZE) == 0 && memcmp(bytes, private, SIZE) == 0);
  puts(result == -1 ? strerrorname_np(errno) : "made");
}

static void clear(int number, int whence, int64_t start) {
  fill(fd);
  SpaceReservation range = {.whence = (int16_t)whence, .start = start, .length = 2 * PAGE + 9};
  show(ioctl(fd, _IOW('X', number, SpaceReservation), &range));
}

int main(void) {
  fd = open("changed", O_CREAT | O_RDWR, 0600);
  fill(fd);
  shared = mmap(NULL, SIZE, PROT_READ, MAP_SHARED, fd, 0);
  private = mmap(NULL, SIZE, PROT_READ, MAP_PRIVATE, fd, 0);
  CHECK(lseek(fd, 77, SEEK_SET) == 77);
  clear(41 /* FS_IOC_UNRESVSP */, SEEK_SET, 5);
  clear(43 /* FS_IOC_UNRESVSP64 */, SEEK_CUR, PAGE);
  clear(57 /* FS_IOC_ZERO_RANGE */, SEEK_END, -PAGE - 3);

  int source = open("source", O_CREAT | O_RDWR, 0600), mount;
  fill(source);
  show(ioctl(fd, FICLONERANGE, &(struct file_clone_range){source, 2 * PAGE, 0, PAGE}));
  show(ioctl(fd, FICLONE, source));

  struct file_handle *name = calloc(1, sizeof *name + MAX_HANDLE_SZ);
  name->handle_bytes = MAX_HANDLE_SZ;
  int result = name_to_handle_at(fd, "", name, &mount, AT_EMPTY_PATH);
  if (result == 0) result = open_by_handle_at(source, name, O_RDWR | O_TRUNC);
  CHECK(ftruncate(fd, SIZE) == 0);
  show(result);
  CHECK(unlink("changed") == 0 && unlink("source") == 0);
}
