/* With "serve PORT", three threads add up the numbers that arrive, and answer with the total. Otherwise it sends 1 to 30. */
#include "../test.h"

enum { WORKERS = 3, NUMBERS = 30 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
long total, sent_total;

static void *serve(void *listener) {
  int fd = accept((int)(long)listener, NULL, NULL);
  for (long number; read(fd, &number, sizeof number) == sizeof number;) {
    pthread_mutex_lock(&lock);
    number = total += number;
    pthread_mutex_unlock(&lock);
    CHECK(write(fd, &number, sizeof number) == sizeof number);
  }
  return NULL;
}

static void send_numbers(struct sockaddr_in address) {
  int fds[WORKERS];
  for (int i = 0; i < WORKERS; i++)
    while (connect(fds[i] = socket(AF_INET, SOCK_STREAM, 0), (struct sockaddr *)&address, sizeof address) != 0) close(fds[i]), usleep(20000);
  for (long number = 1, answer; number <= NUMBERS;) {
    for (int i = 0; i < WORKERS; i++, number++) {
      sent_total += number;
      CHECK(write(fds[i], &number, sizeof number) == sizeof number);
    }
    for (int i = 0; i < WORKERS; i++) CHECK(read(fds[i], &answer, sizeof answer) == sizeof answer);
  }
}

int main(int argc, char **argv) {
  CHECK(argc == 3);
  struct sockaddr_in address = loopback(atoi(argv[2]));
  if (strcmp(argv[1], "serve") != 0) return send_numbers(address), 0;
  long listener = bound_socket(SOCK_STREAM, &address);
  CHECK(listen(listener, WORKERS) == 0);
  pthread_t threads[WORKERS];
  for (int i = 0; i < WORKERS; i++) threads[i] = spawn(serve, (void *)listener);
  for (int i = 0; i < WORKERS; i++) join(threads[i]);
}
