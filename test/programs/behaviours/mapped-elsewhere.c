#include "../test.h"
#include <sys/sendfile.h>

/* The two processes map or write the file only after the fork, and go in step through pipes. */
static int there[2], back[2];
static const char *const NAME = "mapped-elsewhere.data";
enum { SIZE = 8 * 4096 };

static void tell(int *pipe) { CHECK(write(pipe[1], "", 1) == 1); }
static void await(int *pipe) { CHECK(read(pipe[0], &(char){0}, 1) == 1); }

static void let_reader_look(void) {
  tell(there);
  await(back);
}

static void write_by_mapping(void) {
  uint32_t *view = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, open(NAME, O_RDWR), 0);
  view[0] = random32();
  let_reader_look();
  view[1500] = random32();
  let_reader_look();
  CHECK(munmap(view, SIZE) == 0);
}

static void write_by_calls(void) {
  int fd = open(NAME, O_WRONLY), source = memfd_create("source", 0);
  uint32_t value = random32();
  CHECK(pwrite(fd, &value, 4, 4096) == 4);
  let_reader_look();
  CHECK(lseek(fd, 8190, SEEK_SET) == 8190 && write(fd, &value, 4) == 4);
  let_reader_look();
  CHECK(write(source, &value, 4) == 4 && sendfile(fd, source, &(off_t){0}, 4) == 4);
  let_reader_look();
  /* More than the readers are told of one by one. */
  for (int i = 0; i < 5000; i++) CHECK(pwrite(fd, &i, 4, 20000 + i % 7 * 4) == 4);
  let_reader_look();
  CHECK(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 4098, 12288) == 0);
  let_reader_look();
  CHECK(truncate(NAME, 2) == 0 && ftruncate(fd, SIZE) == 0);
  let_reader_look();
  CHECK(open(NAME, O_WRONLY | O_TRUNC) >= 0 && pwrite(fd, &value, 4, SIZE - 4) == 4);
  let_reader_look();
}

static void read_by_mapping(void) {
  const uint32_t *view = mmap(NULL, SIZE, PROT_READ, MAP_SHARED, open(NAME, O_RDONLY), 0);
  uint32_t last = 0;
  close(there[1]);
  for (tell(back); read(there[0], &(char){0}, 1) == 1; tell(back)) {
    uint32_t hash = 0;
    for (int i = 0; i < SIZE / 4; i++) hash = hash * 31 + view[i];
    CHECK(hash != last);
    printf("%x\n", last = hash);
  }
  exit(0);
}

static void in_step_with_reader(void (*change)(void)) {
  CHECK(pipe(there) == 0 && pipe(back) == 0);
  pid_t reader = fork();
  if (!reader) read_by_mapping();
  await(back);
  pid_t writer = fork();
  if (!writer) change(), _exit(0);
  close(there[1]);
  CHECK(reap(writer) == 0 && reap(reader) == 0);
}

int main(void) {
  int fd = open(NAME, O_RDWR | O_CREAT | O_TRUNC, 0600);
  CHECK(ftruncate(fd, SIZE) == 0 && close(fd) == 0);
  in_step_with_reader(write_by_mapping);
  in_step_with_reader(write_by_calls);
  CHECK(unlink(NAME) == 0);
}
