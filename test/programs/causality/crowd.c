/*
 * Several processes write numbered messages to one channel at once, and several read them. Each reader prints its pid
 * and what it got: the writer's pid, and how many messages that writer had sent before.
 *
 * Usage: crowd CHANNEL SEED PORT
 */
#include "../test.h"

#include <sys/msg.h>

#define WRITERS 3
#define READERS 3
#define MESSAGES 30

typedef struct {
  long type;
  int pid, count;
} Message;

static const struct sockaddr_un PATH = {AF_UNIX, "socket"};
static int ends[2], queue = -1;
static bool has_connections;

static void open_channel(const char *name, int port) {
  struct sockaddr_in address = loopback(port);
  if (!strcmp(name, "pipe")) CHECK(pipe(ends) == 0);
  if (!strcmp(name, "stream")) CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
  if (!strcmp(name, "sequenced")) CHECK(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends) == 0);
  if (!strcmp(name, "datagram")) CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
  if (!strcmp(name, "queue")) CHECK((queue = msgget(IPC_PRIVATE, 0600)) >= 0);
  if (!strcmp(name, "udp")) {
    ends[0] = bound_socket(SOCK_DGRAM, &address);
    ends[1] = socket(AF_INET, SOCK_DGRAM, 0);
    CHECK(connect(ends[1], (void *)&address, sizeof address) == 0);
  }
  has_connections = !strcmp(name, "connections");
  if (!has_connections) return;
  ends[0] = socket(AF_UNIX, SOCK_STREAM, 0);
  CHECK(bind(ends[0], (void *)&PATH, sizeof PATH) == 0 && listen(ends[0], 128) == 0);
}

/* A client does not wait for its connection to be accepted. */
static void put(Message message) {
  int fd = has_connections ? socket(AF_UNIX, SOCK_STREAM, 0) : ends[1];
  if (has_connections) CHECK(connect(fd, (void *)&PATH, sizeof PATH) == 0);
  if (queue >= 0) CHECK(msgsnd(queue, &message, sizeof message - sizeof(long), 0) == 0);
  else CHECK(write(fd, &message, sizeof message) == sizeof message);
  if (has_connections) close(fd);
}

static Message get(void) {
  Message message;
  int fd = has_connections ? accept(ends[0], NULL, NULL) : ends[0];
  if (queue >= 0) CHECK(msgrcv(queue, &message, sizeof message - sizeof(long), 0, 0) > 0);
  else CHECK(read(fd, &message, sizeof message) == sizeof message);
  if (has_connections) close(fd);
  return message;
}

int main(int argc, char **argv) {
  int gate[2];
  CHECK(argc == 4 && pipe(gate) == 0);
  open_channel(argv[1], atoi(argv[3]));
  for (int i = 0; i < READERS + WRITERS; i++) {
    if (fork()) continue;
    srand(atoi(argv[2]) * 100 + i);
    close(gate[1]);
    CHECK(read(gate[0], &(char){0}, 1) == 0);
    if (i < READERS) printf("%d", getpid());
    for (int count = 0; count < MESSAGES; count++) {
      if (rand() % 4 == 0) usleep(rand() % 300);
      Message message = i < READERS ? get() : (Message){1, getpid(), count};
      if (i < READERS) printf(" %d:%d", message.pid, message.count);
      else put(message);
    }
    if (i < READERS) puts("");
    exit(0);
  }
  close(gate[1]);
  for (int status; wait(&status) > 0;) CHECK(status == 0);
  if (queue >= 0) msgctl(queue, IPC_RMID, NULL);
}
