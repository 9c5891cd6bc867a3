/*
 * The server's one UDP socket, with a thread for each direction. Outgoing messages wait in a queue
 * for --latency, which makes loopback behave like a wide-area network.
 */
#include "raft.h"

#include <err.h>
#include <netinet/in.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/socket.h>

enum { QUEUE_SIZE = 1024 };

struct parcel {
  struct message message;
  uint64_t due_ms;
};

static int socket_fd;

static pthread_mutex_t queue_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t queue_filled = PTHREAD_COND_INITIALIZER;
static struct parcel queue[QUEUE_SIZE];
static uint64_t posted, taken;

static struct sockaddr_in address_of(uint32_t server) {
  struct sockaddr_in address = {.sin_family = AF_INET};
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  address.sin_port = htons((uint16_t)(options.base_port + server));
  return address;
}

void open_socket(void) {
  struct sockaddr_in address = address_of(options.id);
  socket_fd = socket(AF_INET, SOCK_DGRAM, 0);
  if (socket_fd < 0 || bind(socket_fd, (struct sockaddr *)&address, sizeof address) < 0) {
    err(EXIT_FAILURE, "cannot listen on port %u", ntohs(address.sin_port));
  }
}

/* A full queue or a failed send loses the message, which the protocol survives. */
void post(struct message message) {
  pthread_mutex_lock(&queue_lock);
  if (posted - taken < QUEUE_SIZE) {
    queue[posted++ % QUEUE_SIZE] = (struct parcel){message, now_ms() + options.latency_ms};
    pthread_cond_signal(&queue_filled);
  }
  pthread_mutex_unlock(&queue_lock);
}

static struct parcel take(void) {
  pthread_mutex_lock(&queue_lock);
  while (taken == posted) pthread_cond_wait(&queue_filled, &queue_lock);
  struct parcel parcel = queue[taken++ % QUEUE_SIZE];
  pthread_mutex_unlock(&queue_lock);
  return parcel;
}

void *run_sender(void *unused) {
  for (;;) {
    struct parcel parcel = take();
    sleep_until(parcel.due_ms);
    struct sockaddr_in address = address_of(parcel.message.to);
    sendto(socket_fd, &parcel.message, sizeof parcel.message, 0, (struct sockaddr *)&address,
           sizeof address);
  }
  return unused;
}

static bool is_valid(const struct message *message) {
  return (uint32_t)message->type < MESSAGE_TYPE_COUNT && message->to == options.id &&
         message->from != NOBODY && message->from <= options.size;
}

void *run_receiver(void *unused) {
  for (;;) {
    struct message message;
    ssize_t size = recv(socket_fd, &message, sizeof message, MSG_TRUNC);
    if (size == (ssize_t)sizeof message && is_valid(&message)) handle_message(&message);
  }
  return unused;
}
