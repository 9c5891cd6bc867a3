#include "../test.h"
#include <dirent.h>
#include <sys/sendfile.h>
#include <sys/statfs.h>
#include <sys/uio.h>

int main(void) {
  uint32_t secret[2] = {random32(), random32()}, *first = guarded(4), *second = guarded(4);
  int fd = open("data", O_RDWR | O_CREAT | O_TRUNC, 0600);
  CHECK(write(fd, secret, sizeof secret) == sizeof secret);
  CHECK(preadv(fd, (struct iovec[]){{first, 4}, {second, 4}}, 2, 0) == 8 && *first == secret[0] && *second == secret[1]);
  printf("%u %u\n", *first, *second);

  struct stat *status = guarded(sizeof *status);
  struct statfs *system = guarded(sizeof *system);
  CHECK(fstat(fd, status) == 0 && status->st_size == 8 && fstatfs(fd, system) == 0);
  DUMP(*status);
  DUMP(*system);

  off_t offset = 4;
  CHECK(sendfile(open("copy", O_WRONLY | O_CREAT, 0600), fd, &offset, 4) == 4 && offset == 8);
  char link[16] = "", cwd[4096];
  CHECK(rename("copy", "moved") == 0 && symlink("moved", "link") == 0 && readlink("link", link, sizeof link) == 5);
  puts(link);
  puts(getcwd(cwd, sizeof cwd));
  DIR *folder = opendir(".");
  for (struct dirent *entry; (entry = readdir(folder));) printf("%s %lu\n", entry->d_name, entry->d_ino);
  CHECK(unlink("link") == 0 && unlink("moved") == 0 && unlink("data") == 0);
}
