/* Several of these run under recorders of their own, and share a counter in a file. */
#include "../test.h"

enum { ROUNDS = 200 };
volatile struct {
  int arrived, count, written;
} *shared;

int main(int argc, char **argv) {
  CHECK(argc == 3);
  int players = atoi(argv[2]), fd = open("counter", strcmp(argv[1], "add") == 0 ? O_RDWR : O_RDONLY);
  if (strcmp(argv[1], "write") == 0) {
    for (int arrived = 0; arrived < players; usleep(1000)) CHECK(pread(fd, &arrived, 4, 0) == 4);
    while (access("looking", F_OK) != 0) usleep(1000);
    CHECK(pwrite(open("counter", O_WRONLY), &(int){77}, 4, 8) == 4);
  } else if (strcmp(argv[1], "add") == 0) {
    shared = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    __sync_fetch_and_add(&shared->arrived, 1);
    while (shared->arrived < players) continue;
    for (int i = 0; i < ROUNDS; i++) printf("%d\n", __sync_add_and_fetch(&shared->count, 1)), usleep(100);
    while (!shared->written) usleep(1000);
  } else {
    shared = mmap(NULL, 4096, PROT_READ, MAP_SHARED, fd, 0);
    close(creat("looking", 0600));
    while (shared->count < players * ROUNDS || !shared->written) printf("%d\n", shared->count), usleep(5000);
  }
}
