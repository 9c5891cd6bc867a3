/*
 * memcached-client PORT REQUESTS: sets, gets and increments a few shared keys over several connections, each with one
 * request under way, and prints the requests a second. It waits for the server to listen.
 */
#include <arpa/inet.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { CONNECTIONS = 16, KEYS = 20, CONNECT_TRIES = 3000, RETRY_MICROSECONDS = 10000 };

static int connect_to(int port) {
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  for (int tries = CONNECT_TRIES; tries--; usleep(RETRY_MICROSECONDS)) {
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    if (connect(fd, (struct sockaddr *)&address, sizeof address) == 0) return fd;
    close(fd);
  }
  perror("connect");
  exit(1);
}

static void send_request(int fd, long number) {
  char text[128];
  long key = number * 7 % KEYS;
  int size = number % 3 == 0   ? sprintf(text, "set k%ld 0 0 12\r\n%012ld\r\n", key, number)
             : number % 3 == 1 ? sprintf(text, "get k%ld\r\n", key)
                               : sprintf(text, "incr k%ld 1\r\n", key);
  if (write(fd, text, size) != size) exit(1);
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  long requests = atol(argv[2]), sent = 0;
  struct pollfd connections[CONNECTIONS];
  for (int i = 0; i < CONNECTIONS; i++) connections[i] = (struct pollfd){.fd = connect_to(atoi(argv[1])), .events = POLLIN};
  double start = now();
  for (int i = 0; i < CONNECTIONS && sent < requests; i++) send_request(connections[i].fd, sent++);
  for (long answered = 0; answered < requests && poll(connections, CONNECTIONS, -1) > 0;)
    for (int i = 0; i < CONNECTIONS; i++) {
      char answer[256];
      if (!connections[i].revents) continue;
      if (read(connections[i].fd, answer, sizeof answer) <= 0) return 1;
      answered++;
      if (sent < requests) send_request(connections[i].fd, sent++);
    }
  printf("%.0f\n", requests / (now() - start));
  return 0;
}
