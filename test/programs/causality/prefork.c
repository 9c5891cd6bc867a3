/*
 * Workers accept on one Unix socket, and the threads of one client connect at once. Each request has a number of its
 * own.
 */
#include "../test.h"

#define WORKERS 4
#define THREADS 4
#define REQUESTS 100

static struct sockaddr_un address = {AF_UNIX, "\0friday-prefork"};

__attribute__((noinline)) void got(int id) { (void)id; }
__attribute__((noinline)) void ask(int socket, int id) { CHECK(write(socket, &id, sizeof id) == sizeof id); }

static void *client(void *first) {
  for (int i = 0; i < REQUESTS; i++) {
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    CHECK(connect(fd, (void *)&address, sizeof address) == 0);
    ask(fd, (int)(long)first + i);
    CHECK(read(fd, &(char){0}, 1) == 1 && close(fd) == 0);
  }
  return NULL;
}

static void work(int listener) {
  for (int fd, id; (fd = accept(listener, NULL, NULL)) >= 0; close(fd)) {
    CHECK(read(fd, &id, sizeof id) == sizeof id);
    got(id);
    CHECK(write(fd, "k", 1) == 1);
  }
  exit(0);
}

int main(void) {
  int listener = socket(AF_UNIX, SOCK_STREAM, 0);
  pthread_t threads[THREADS];
  sprintf(strchr(address.sun_path + 1, 0), "-%d", getpid());
  CHECK(bind(listener, (void *)&address, sizeof address) == 0 && listen(listener, 64) == 0);
  for (int i = 0; i < WORKERS; i++)
    if (!fork()) work(listener);
  for (long i = 0; i < THREADS; i++) threads[i] = spawn(client, (void *)(1000 * i));
  for (int i = 0; i < THREADS; i++) join(threads[i]);
  shutdown(listener, SHUT_RDWR);
  for (int status; wait(&status) > 0;) CHECK(status == 0);
}
