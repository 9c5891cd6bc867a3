/* What the kernel has copied before a fault stays. All it prints is the same in every run. */
#include "../test.h"
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/select.h>
#include <sys/uio.h>

#define PAGE 4096

static char text[3 * PAGE];

/* `size` bytes that end at a page with this protection, which is followed by one that can be written. */
static char *before_page(size_t size, int protection) {
  char *pages = mmap(NULL, 4 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  CHECK(pages != MAP_FAILED && mprotect(pages + 2 * PAGE, PAGE, protection) == 0);
  return memset(pages + 2 * PAGE - size, '.', size);
}

static void show(const char *what, long result, const char *buffer, size_t size) {
  uint32_t hash = 0;
  for (size_t i = 0; i < size; i++) hash = hash * 31 + (unsigned char)buffer[i];
  printf("%s: %ld, errno %d, %08x\n", what, result, result < 0 ? errno : 0, hash);
}

static void connect_pair(int *ends) {
  struct sockaddr_in address = loopback(0);
  int listener = bound_socket(SOCK_STREAM, &address);
  ends[1] = socket(AF_INET, SOCK_STREAM, 0);
  CHECK(listen(listener, 1) == 0 && connect(ends[1], (struct sockaddr *)&address, sizeof address) == 0);
  CHECK((ends[0] = accept(listener, NULL, NULL)) >= 0);
}

static void read_streams(int protection) {
  int ends[2];
  for (size_t size = 1000; size < 2 * PAGE; size += PAGE) {
    char *buffer = before_page(size, protection);
    CHECK(pipe(ends) == 0 && write(ends[1], text, sizeof text) == sizeof text);
    show("read", syscall(SYS_read, ends[0], buffer, sizeof text), buffer, size);
    CHECK(buffer[size / 2] != '.');

    buffer = before_page(size, protection);
    struct iovec parts[] = {{buffer, 10}, {buffer + 20, sizeof text}};
    show("readv", readv(ends[0], parts, 2), buffer, size);

    buffer = before_page(size, protection);
    connect_pair(ends);
    CHECK(write(ends[1], text, sizeof text) == sizeof text);
    show("recv", syscall(SYS_recvfrom, ends[0], buffer, sizeof text, MSG_WAITALL, NULL, NULL), buffer, size);
  }
}

static void receive_messages(int protection) {
  int ends[2];
  CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
  for (int i = 0; i < 4; i++) CHECK(write(ends[1], text + i, 2000) == 2000);
  char *buffer = before_page(3000, protection);
  struct iovec parts[] = {{buffer, 2000}, {buffer + 2000, 2000}};
  struct mmsghdr messages[] = {{.msg_hdr = {.msg_iov = parts, .msg_iovlen = 1}},
                               {.msg_hdr = {.msg_iov = parts + 1, .msg_iovlen = 1}}};
  show("recvmmsg", recvmmsg(ends[0], messages, 2, 0, NULL), buffer, 3000);
  CHECK(messages[0].msg_len == 2000 && buffer[2100] != '.');
  CHECK(recv(ends[0], buffer, 1, 0) == -1 && errno == EFAULT); /* The error was kept for the next call. */

  buffer = before_page(2000, protection);
  long result = syscall(SYS_recvfrom, ends[0], buffer, 2000, 0, buffer, buffer + 2000);
  show("recvfrom", result, buffer, 2000);
  CHECK(result == -1 && buffer[100] != '.');
  CHECK(syscall(SYS_readv, ends[0], parts, 2000) == -1 && errno == EINVAL);
  CHECK(syscall(SYS_readv, ends[0], before_page(0, PROT_NONE), 1) == -1 && errno == EFAULT);
}

static void wait_badly(void) {
  int ends[2], status = -1;
  CHECK(pipe(ends) == 0);
  fd_set readable, *writable = (fd_set *)before_page(0, PROT_READ);
  FD_ZERO(&readable);
  FD_SET(ends[0], &readable);
  long result = select(ends[1] + 1, &readable, writable, NULL, &(struct timeval){0, 1000});
  CHECK(result == -1 && errno == EFAULT && !FD_ISSET(ends[0], &readable));

  int set = epoll_create1(0), other = dup(ends[1]);
  struct epoll_event event = {EPOLLOUT, {.u64 = 7}};
  CHECK(epoll_ctl(set, EPOLL_CTL_ADD, ends[1], &event) == 0 && epoll_ctl(set, EPOLL_CTL_ADD, other, &event) == 0);
  char *events = before_page(sizeof event + 4, PROT_NONE);
  show("epoll_wait", syscall(SYS_epoll_wait, set, events, 2, -1), events, sizeof event + 4);

  fflush(stdout);
  pid_t child = fork();
  if (child == 0) _exit(3);
  CHECK(wait4(child, &status, 0, (struct rusage *)writable) == -1 && errno == EFAULT && WEXITSTATUS(status) == 3);

  char *pages = mmap(NULL, 2 * PAGE, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  unsigned char present[2] = {9, 9};
  CHECK(munmap(pages + PAGE, PAGE) == 0 && mincore(pages, 2 * PAGE, present) == -1 && errno == ENOMEM);
  CHECK(present[0] != 9);
}

/* tcp(7): MSG_TRUNC drops the bytes. */
static void discard(void) {
  int ends[2];
  char buffer[] = "keep";
  connect_pair(ends);
  CHECK(write(ends[1], "dropdropdroplast", 16) == 16);
  CHECK(recv(ends[0], buffer, 4, MSG_TRUNC) == 4);
  CHECK(syscall(SYS_recvfrom, ends[0], NULL, 4, MSG_TRUNC, NULL, NULL) == 4);
  CHECK(recvmsg(ends[0], &(struct msghdr){.msg_iov = &(struct iovec){buffer, 4}, .msg_iovlen = 1}, MSG_TRUNC) == 4);
  CHECK(strcmp(buffer, "keep") == 0 && recv(ends[0], buffer, 4, 0) == 4 && strcmp(buffer, "last") == 0);
}

/* The device writes a whole block. Not every file system has O_DIRECT. */
static void read_past_end(void) {
  int fd = open("short", O_CREAT | O_RDWR | O_TRUNC, 0600);
  CHECK(write(fd, text, 100) == 100 && unlink("short") == 0);
  char *buffer = before_page(PAGE, PROT_NONE);
  if (fcntl(fd, F_SETFL, O_DIRECT) == 0) show("O_DIRECT", pread(fd, buffer, PAGE, 0), buffer, PAGE);
}

static void *run(void *unused) {
  for (int protection = PROT_NONE; protection <= PROT_READ; protection++) {
    read_streams(protection);
    receive_messages(protection);
  }
  wait_badly();
  discard();
  read_past_end();
  return unused;
}

int main(void) {
  for (size_t i = 0; i < sizeof text; i++) text[i] = (char)('a' + i % 23);
  run(NULL);
  /* With a second thread, calls that block get scratch memory in place of their buffers. */
  join(spawn(run, NULL));
}
