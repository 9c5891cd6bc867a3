#include "../test.h"
#include <linux/aio_abi.h>
#include <sys/eventfd.h>
#include <sys/uio.h>

#define BLOCK 512
#define ROUNDS 50

static aio_context_t context;
static int file, counter;

static struct iocb request(int opcode, int fd, const void *buffer, size_t size, long offset) {
  return (struct iocb){.aio_data = (uint64_t)offset, .aio_lio_opcode = (uint16_t)opcode, .aio_fildes = (uint32_t)fd,
                       .aio_buf = (uint64_t)buffer, .aio_nbytes = size, .aio_offset = offset};
}

static long submit(struct iocb *one) { return syscall(SYS_io_submit, context, 1, &one); }

static long finish(struct iocb one) {
  struct io_event *event = guarded(sizeof *event);
  CHECK(submit(&one) == 1 && syscall(SYS_io_getevents, context, 1, 1, event, NULL) == 1);
  CHECK(event->obj == (uint64_t)&one && event->data == one.aio_data && event->res2 == 0);
  return event->res;
}

static void *reap_events(void *unused) {
  for (int i = 0; i < ROUNDS; i++) {
    struct io_event event;
    CHECK(syscall(SYS_io_getevents, context, 1, 1, &event, NULL) == 1 && event.res == 4);
    dump((void *)((struct iocb *)event.obj)->aio_buf, 4);
  }
  return unused;
}

static volatile int signals;

static void count_signal(int signal, siginfo_t *info, void *unused) {
  (void)signal, (void)info, (void)unused;
  signals++;
}

int main(void) {
  file = open("aio-data", O_CREAT | O_RDWR | O_TRUNC, 0600);
  counter = eventfd(0, 0);
  CHECK(unlink("aio-data") == 0 && syscall(SYS_io_setup, 64, &context) == 0);
  CHECK(syscall(SYS_io_setup, 64, &context) == -1 && errno == EINVAL);
  (void)*(volatile unsigned *)(context + 16); /* libaio looks for the ring's magic number. */

  char data[BLOCK], *first = guarded(8), *second = guarded(16);
  CHECK(getrandom(data, sizeof data, 0) == sizeof data && ftruncate(file, BLOCK) == 0);
  const char *mapped = mmap(NULL, BLOCK, PROT_READ, MAP_PRIVATE, file, 0);
  CHECK(finish(request(IOCB_CMD_PWRITE, file, data, BLOCK, 0)) == BLOCK && memcmp(mapped, data, BLOCK) == 0);
  CHECK(finish(request(IOCB_CMD_FDSYNC, file, NULL, 0, 0)) == 0);
  CHECK(finish(request(IOCB_CMD_PREADV, file, (struct iovec[]){{first, 8}, {second, 16}}, 2, 100)) == 24);
  CHECK(memcmp(first, data + 100, 8) == 0 && memcmp(second, data + 108, 16) == 0);
  CHECK(finish(request(IOCB_CMD_PREAD, file, first, 8, BLOCK - 3)) == 3);
  dump(first, 8), dump(second, 16);

  /* A batch ends before the first request that is wrong. */
  struct iocb good = request(IOCB_CMD_PREAD, file, second, 16, 0), bad = request(IOCB_CMD_PREAD, 999, first, 8, 0);
  struct io_event events[4];
  CHECK(syscall(SYS_io_submit, context, 3, (struct iocb *[]){&good, &good, &bad}) == 2);
  CHECK(submit(&bad) == -1 && errno == EBADF);
  CHECK(syscall(SYS_io_getevents, context, 2, 4, events, NULL) == 2);
  CHECK(syscall(SYS_io_getevents, context, 1, 4, events, &(struct timespec){0, 2000000}) == 0);
  CHECK(syscall(SYS_io_cancel, context, &good, events) == -1 && errno == EINVAL);

  static struct iocb requests[ROUNDS];
  static uint32_t words[ROUNDS];
  pthread_t reaper = spawn(reap_events, NULL);
  for (int i = 0; i < ROUNDS; i++) {
    requests[i] = request(IOCB_CMD_PREAD, file, words + i, 4, 4 * i);
    requests[i].aio_flags = IOCB_FLAG_RESFD;
    requests[i].aio_resfd = (uint32_t)counter;
    CHECK(submit(requests + i) == 1);
    if (i % 8 == 0) usleep(1000);
  }
  join(reaper);
  uint64_t count;
  CHECK(memcmp(words, data, sizeof words) == 0 && read(counter, &count, 8) == 8 && count == ROUNDS);

  sigset_t blocked, none;
  sigemptyset(&none), sigemptyset(&blocked), sigaddset(&blocked, SIGALRM);
  handle(SIGALRM, count_signal, SA_RESTART);
  CHECK(sigprocmask(SIG_BLOCK, &blocked, NULL) == 0);
  alarm_in(2000, 0);
  CHECK(syscall(SYS_io_pgetevents, context, 1, 4, events, NULL, (long[]){(long)&none, 8}) == -1 && errno == EINTR);
  CHECK(signals == 1 && sigprocmask(SIG_BLOCK, NULL, &blocked) == 0 && sigismember(&blocked, SIGALRM));

  fflush(stdout);
  pid_t child = fork();
  if (child == 0) _exit(submit(&good) == -1 && errno == EINVAL ? 0 : 1);
  CHECK(reap(child) == 0 && syscall(SYS_io_destroy, context) == 0);
  CHECK(submit(&good) == -1 && errno == EINVAL);
}
