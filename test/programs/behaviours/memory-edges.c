#include "../test.h"

#include <sys/shm.h>

static char *pages(int count, int protection) {
  char *start = mmap(NULL, count * 4096, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  CHECK(start != MAP_FAILED);
  return start;
}

static void calls_that_fail_half_way(void) {
  volatile char *start = pages(3, PROT_NONE);
  CHECK(munmap((char *)start + 4096, 4096) == 0);
  CHECK(mprotect((char *)start, 3 * 4096, PROT_READ | PROT_WRITE) == -1 && errno == ENOMEM);
  start[0] = 7;

  char *three = memset(pages(3, PROT_READ | PROT_WRITE), 1, 3 * 4096);
  CHECK(mlock(three + 4096, 4096) == 0);
  CHECK(madvise(three, 3 * 4096, MADV_DONTNEED) == -1 && errno == EINVAL);
  CHECK(three[0] == 0 && three[4096] == 1 && three[8192] == 1);
}

/* glibc 2.42 asks for this in each new thread's stack, and falls back on mprotect. */
static void guard_regions(void) {
  const int install = 102;
  CHECK(madvise(pages(1, PROT_READ | PROT_WRITE), 4096, install) == 0 || errno == EINVAL);
}

static void heap_of_vfork_child(void) {
  static char *volatile note;
  free(malloc(1));
  if (!vfork()) {
    for (int i = 0; i < 8; i++) note = malloc(60000);
    strcpy(note, "from the child");
    _exit(0);
  }
  CHECK(strcmp(note, "from the child") == 0 && wait(NULL) > 0);
  memset(malloc(100000), 1, 100000);
}

static void system_v_segments(void) {
  int id = shmget(IPC_PRIVATE, 10000, 0600);
  uint32_t *first = shmat(id, NULL, 0), value = random32();
  CHECK(first != MAP_FAILED && shmctl(id, IPC_RMID, NULL) == 0);
  first[2000] = value;
  const volatile uint32_t *second = shmat(id, NULL, SHM_RDONLY);
  pid_t child = fork();
  if (!child) {
    uint32_t *third = shmat(id, NULL, 0);
    CHECK(shmdt(first) == 0);
    third[0] = third[2000] + 1;
    _exit(0);
  }
  CHECK(reap(child) == 0 && second[0] == value + 1 && shmdt(first) == 0 && shmdt(first) == -1);
  CHECK(mmap(first, 4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) == first);
  printf("%x %x %x\n", second[0], second[2000], first[0]);
}

int main(void) {
  calls_that_fail_half_way();
  guard_regions();
  heap_of_vfork_child();
  system_v_segments();
}
