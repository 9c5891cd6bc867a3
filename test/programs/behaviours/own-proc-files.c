#include "../test.h"

#include <elf.h>
#include <sys/auxv.h>
#include <sys/prctl.h>

#define PR_GET_AUXV_ 0x41555856

static char text[1 << 16];

static void shows_auxiliary_vector(char **environment) {
  while (*environment) environment++;
  const Elf64_auxv_t *own = (const Elf64_auxv_t *)(environment + 1);
  ssize_t size = sizeof *own;
  while (own[size / sizeof *own - 1].a_type != AT_NULL) size += sizeof *own;
  int fd = open("/proc/self/auxv", O_RDONLY | O_CLOEXEC);
  CHECK(read(fd, text, sizeof text) == size && memcmp(text, own, size) == 0);
  CHECK(fcntl(fd, F_GETFD) == FD_CLOEXEC && close(fd) == 0);
  void *copy = guarded(size);
  int whole = prctl(PR_GET_AUXV_, copy, size, 0, 0);
  CHECK(whole >= size ? memcmp(copy, own, size) == 0 : errno == EINVAL);
  dump(copy, size);
}

static void read_from_start(int fd) {
  CHECK(lseek(fd, 0, SEEK_SET) == 0);
  size_t size = 0;
  for (ssize_t got; (got = read(fd, text + size, 100)) > 0;) size += got;
  text[size] = 0;
}

static void shows_maps(void) {
  int fd = open("/proc/self/maps", O_RDONLY);
  read_from_start(fd);
  CHECK(strstr(text, "[stack]") && !strstr(text, "friday-agent") && !strstr(text, "123400000-123401000"));
  CHECK(mmap((void *)0x123400000, 4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED);
  read_from_start(fd);
  CHECK(strstr(text, "123400000-123401000 r--p") && fcntl(fd, F_GETFD) == 0);
}

int main(int argc, char **argv, char **environment) {
  shows_auxiliary_vector(environment);
  shows_maps();
  struct statx linked;
  struct stat named;
  CHECK(argc == 1 && statx(AT_FDCWD, "/proc/self/exe", 0, STATX_INO, &linked) == 0 && stat(argv[0], &named) == 0);
  CHECK(linked.stx_ino == named.st_ino);
}
