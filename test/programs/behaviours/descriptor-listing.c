#include "../test.h"

#include <dirent.h>

/* Every descriptor that is listed must be one that the program can use. */
static int listed(const char *folder) {
  DIR *listing = opendir(folder);
  int count = 0;
  for (struct dirent *each; (each = readdir(listing));) {
    if (each->d_name[0] == '.') continue;
    CHECK(fcntl(atoi(each->d_name), F_GETFD) >= 0);
    count++;
  }
  closedir(listing);
  return count;
}

/* With room for one entry at a time, some reads bring nothing but what is not listed. */
static int listed_one_by_one(void) {
  int fd = open("/proc/self/fd", O_RDONLY), count = 0;
  for (char entry[32]; syscall(SYS_getdents64, fd, entry, sizeof entry) > 0;) count++;
  close(fd);
  return count - 2;
}

int main(void) {
  int count = listed("/proc/self/fd");
  CHECK(count >= 4 && listed("/dev/fd") == count && listed("/proc/thread-self/fd") == count);
  CHECK(listed("/proc/self/fdinfo") == count && listed_one_by_one() == count);
}
