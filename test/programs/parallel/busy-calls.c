/* Many threads make many kinds of calls at once, on heap buffers, while the agent rewrites the code that they run. */
#include "../test.h"

enum { THREADS = 6, ROUNDS = 60 };

static void *work(void *number) {
  for (int round = 0; round < ROUNDS; round++) {
    size_t size = 1000 + (size_t)round * 3000;
    char *sent = calloc(size, 1), *received = malloc(size);
    int ends[2];
    CHECK(getrandom(sent, 64, 0) == 64 && socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
    CHECK(write(ends[0], sent, size) == (ssize_t)size);
    struct iovec parts[] = {{received, 10}, {received + 10, size - 10}};
    CHECK(recvmsg(ends[1], &(struct msghdr){.msg_iov = parts, .msg_iovlen = 2}, 0) == (ssize_t)size);
    CHECK(memcmp(sent, received, size) == 0 && close(ends[0]) == 0 && close(ends[1]) == 0);
    dprintf(1, "%ld %d\n", (long)number, received[0]);
    free(sent);
    free(received);
  }
  return NULL;
}

int main(int argc, char **argv) {
  pthread_t threads[THREADS];
  for (long i = 0; i < THREADS; i++) threads[i] = spawn(work, (void *)i);
  if (argc > 1 && strcmp(argv[1], "uncaptured") == 0) usleep(2000), syscall(SYS_modify_ldt, 0, 0, 0);
  for (int i = 0; i < THREADS; i++) join(threads[i]);
}
