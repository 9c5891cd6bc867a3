/* What every test program includes. Whatever one prints, `friday verify` compares with the recording. */
#pragma once
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define CHECK(condition)                                                              \
  do {                                                                                \
    if (!(condition)) {                                                               \
      fprintf(stderr, "%s:%d: %s (errno %d)\n", __FILE__, __LINE__, #condition, errno); \
      _exit(99);                                                                      \
    }                                                                                 \
  } while (0)

static inline void dump(const void *data, size_t size) {
  for (size_t i = 0; i < size; i++) printf("%02x", ((const unsigned char *)data)[i]);
  putchar('\n');
}
#define DUMP(object) dump(&(object), sizeof(object))

static inline uint32_t random32(void) {
  uint32_t value;
  CHECK(getrandom(&value, sizeof value, 0) == sizeof value);
  return value;
}

/* The driver knows a guard by this size. */
#define GUARD_SIZE (3 * 4096)

static inline char *inaccessible(void) {
  char *pages = mmap(NULL, 4096 + GUARD_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  CHECK(pages != MAP_FAILED && mprotect(pages + 4096, GUARD_SIZE, PROT_NONE) == 0);
  return pages + 4096;
}

/*
 * Memory for the kernel to fill, 8 bytes before a guard. If the syscall table says too much, the driver finds those
 * bytes in the log. If it says too little, replay prints the filler in place of the kernel's data.
 */
static inline void *guarded(size_t size) { return memset(inaccessible() - 8 - size, 0xa5, size); }

static inline struct sockaddr_in loopback(int port) {
  return (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
}

/* Binds to `address`, and fills in the port that the kernel chose. */
static inline int bound_socket(int type, struct sockaddr_in *address) {
  int fd = socket(AF_INET, type, 0), yes = 1;
  socklen_t size = sizeof *address;
  CHECK(type != SOCK_STREAM || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes) == 0);
  CHECK(bind(fd, (struct sockaddr *)address, size) == 0 && getsockname(fd, (struct sockaddr *)address, &size) == 0);
  return fd;
}

static inline void handle(int signal, void (*handler)(int, siginfo_t *, void *), int flags) {
  CHECK(sigaction(signal, &(struct sigaction){.sa_sigaction = handler, .sa_flags = SA_SIGINFO | flags}, NULL) == 0);
}

static inline void alarm_in(long microseconds, long period) {
  CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, period}, {0, microseconds}}, NULL) == 0);
}

static inline pthread_t spawn(void *(*run)(void *), void *argument) {
  pthread_t thread;
  CHECK(pthread_create(&thread, NULL, run, argument) == 0);
  return thread;
}

static inline void *join(pthread_t thread) {
  void *result;
  CHECK(pthread_join(thread, &result) == 0);
  return result;
}

/* The child's exit code, or minus the signal that killed it. */
static inline int reap(pid_t child) {
  int status;
  CHECK(waitpid(child, &status, 0) == child);
  return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}
