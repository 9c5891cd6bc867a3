#include "../test.h"

#include <sched.h>
#include <sys/shm.h>

enum { SIZE = 1 << 19 };

static int sized_file(long size) {
  int fd = open(".", O_TMPFILE | O_RDWR, 0600);
  CHECK(fd >= 0 && ftruncate(fd, size) == 0);
  return fd;
}

/* Two processes have one position in the file. */
static void appending_while_another_maps(void) {
  int fd = sized_file(SIZE);
  long end = lseek(fd, 0, SEEK_END);
  pid_t child = fork();
  for (int i = 0; !child && i < 200; i++) CHECK(munmap(mmap(NULL, SIZE, PROT_READ, MAP_PRIVATE, fd, 0), SIZE) == 0);
  if (!child) _exit(0);
  while (!waitpid(child, NULL, WNOHANG)) end += write(fd, "12345678", 8);
  CHECK(lseek(fd, 0, SEEK_END) == end);
}

static void record_locks_survive_mapping(void) {
  int fd = sized_file(SIZE);
  CHECK(fcntl(fd, F_SETLK, &(struct flock){.l_type = F_WRLCK, .l_len = 1}) == 0);
  CHECK(munmap(mmap(NULL, SIZE, PROT_READ, MAP_PRIVATE, fd, 0), SIZE) == 0);
  pid_t child = fork();
  if (!child) _exit(fcntl(fd, F_SETLK, &(struct flock){.l_type = F_WRLCK, .l_len = 1}) == 0);
  CHECK(reap(child) == 0);
}

static void changes_that_show_later(void) {
  int fd = sized_file(4096);
  uint32_t *hidden = mmap(NULL, 4096, PROT_NONE, MAP_PRIVATE, fd, 0), value = random32();
  uint32_t *own = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE, fd, 0);
  *own = 1;
  CHECK(pwrite(fd, &value, 4, 0) == 4 && mprotect(hidden, 4096, PROT_READ) == 0 && *hidden == value);
  CHECK(*own == 1 && madvise(own, 4096, MADV_DONTNEED) == 0 && *own == value);
}

static void copying_into_a_mapped_file(void) {
  int fd = sized_file(4096), source = sized_file(4), sink = open("/dev/null", O_WRONLY);
  volatile int *view = mmap(NULL, 4096, PROT_READ, MAP_SHARED, fd, 0);
  pid_t child = fork();
  for (int i = 1; !child && i <= 100; i++)
    CHECK(pwrite(source, &i, 4, 0) == 4 && copy_file_range(source, &(off64_t){0}, fd, &(off64_t){0}, 4, 0) == 4);
  if (!child) _exit(0);
  for (int seen = 0; seen < 100;) CHECK(write(sink, (seen = *view, &seen), 4) == 4);
  CHECK(reap(child) == 0);
}

/* The mapping is too large to be logged whole, or even read. */
static void killing_a_writer(void) {
  int fd = memfd_create("huge", 0);
  CHECK(ftruncate(fd, 1 << 30) == 0);
  volatile int *view = mmap(NULL, 1 << 30, PROT_READ, MAP_SHARED, fd, 0);
  for (int round = 0, count = 1; round < 5; round++) {
    pid_t child = fork();
    if (!child) {
      timer_t timer;
      CHECK(!timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_signo = SIGKILL}, &timer));
      CHECK(!timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 2000000 + round * 37000}, NULL));
      for (;; count++) CHECK(pwrite(fd, &count, 4, 4 * count) == 4);
    }
    CHECK(reap(child) == -SIGKILL);
    while (view[count]) count++;
    printf("%d\n", count);
  }
  struct stat status;
  CHECK(fstat(fd, &status) == 0 && status.st_blocks < 4096);
  CHECK(mmap(NULL, 2L << 40, PROT_READ, MAP_SHARED, fd, 0) != MAP_FAILED);
}

static void *run_true(void *unused) { return execl("/bin/true", "true", NULL) ? unused : NULL; }

static void exec_by_another_thread_of_a_sharer(void) {
  pid_t child = fork();
  if (!child) join(spawn(run_true, NULL)), _exit(1);
  CHECK(reap(child) == 0);
}

/* Each namespace gives its first segment the same id. */
static void segments_in_two_namespaces(void) {
  for (int i = 1; i <= 2; i++) {
    if (fork()) continue;
    if (unshare(CLONE_NEWIPC) != 0) _exit(0);
    volatile int *segment = shmat(shmget(IPC_PRIVATE, 4096, 0600), NULL, 0);
    *segment = i;
    usleep(50000);
    _exit(*segment != i);
  }
  for (int status; wait(&status) > 0;) CHECK(status == 0);
}

int main(void) {
  appending_while_another_maps();
  record_locks_survive_mapping();
  changes_that_show_later();
  copying_into_a_mapped_file();
  killing_a_writer();
  exec_by_another_thread_of_a_sharer();
  segments_in_two_namespaces();
}
