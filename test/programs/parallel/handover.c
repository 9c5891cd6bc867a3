/*
 * A thread sends buffers through descriptor 3. The receiver changes or unmaps each as soon as it has its bytes, which may
 * be before the sender's call has returned. With an argument, the process execs meanwhile.
 */
#include "../test.h"

enum { ROUNDS = 150, SIZE = 32768 };

static int ends[2];

static void *send_buffers(void *is_endless) {
  for (int round = 0; is_endless || round < ROUNDS; round++) {
    char **buffer = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    *buffer = (char *)buffer;
    char answer;
    CHECK(write(ends[0], buffer, SIZE) == SIZE && read(ends[0], &answer, 1) == 1);
  }
  return NULL;
}

static void *receive_buffers(void *is_endless) {
  static char *received[SIZE / sizeof(char *)];
  for (int round = 0; is_endless || round < ROUNDS; round++) {
    while (recv(ends[1], received, SIZE, MSG_DONTWAIT) != SIZE) CHECK(errno == EAGAIN && usleep(round % 2) == 0);
    if (round % 4 < 2) memset(*received, 1, SIZE);
    else munmap(*received, SIZE);
    CHECK(write(ends[1], "", 1) == 1);
  }
  return NULL;
}

int main(int argc, char **argv) {
  CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0 && ends[0] == 3);
  pthread_t sender = spawn(send_buffers, argv[1]), receiver = spawn(receive_buffers, argv[1]);
  if (argc > 1) usleep(20000), execvp(argv[1], argv + 1);
  join(sender);
  join(receiver);
}
