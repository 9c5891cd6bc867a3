/* The event loop: packets as they arrive, and one tick per period. */
#include "chord.h"

#include <err.h>
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { MS_PER_SECOND = 1000, NS_PER_MS = 1000 * 1000 };

static volatile sig_atomic_t stopping;

static void request_stop(int signal_number) {
  (void)signal_number;
  stopping = true;
}

uint64_t now_ms(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (uint64_t)now.tv_sec * MS_PER_SECOND + (uint64_t)now.tv_nsec / NS_PER_MS;
}

void handle_packet(struct packet *packet) {
  /* A node outside the ring answers nobody. Those who join through it keep asking. */
  if (!joined) {
    if (packet->type == LOOKUP_REPLY) finish_join(packet);
    return;
  }
  switch (packet->type) {
  case LOOKUP:
    route(packet);
    break;
  case LOOKUP_REPLY:
    handle_lookup_reply(packet);
    break;
  case STABILIZE:
    handle_stabilize(packet);
    break;
  case STABILIZE_REPLY:
    handle_stabilize_reply(packet);
    break;
  case PING:
    send_reply(packet, &(struct packet){.type = PONG});
    break;
  case PONG:
    handle_pong(packet);
    break;
  case PUT:
  case GET:
    if (packet->at_owner) deliver(packet);
    else route(packet);
    break;
  case PUT_DONE:
  case PUT_REFUSED:
  case GET_FOUND:
  case GET_MISSING:
    handle_client_reply(packet);
    break;
  case HAND_OVER:
    handle_hand_over(packet);
    break;
  case HAND_OVER_DONE:
    handle_hand_over_done(packet);
    break;
  case PACKET_TYPE_COUNT:
    break;
  }
}

static void print_status(void) {
  printf("id %u: round %u, successor %u, ", id, stabilize_rounds, successor->id);
  if (predecessor) printf("predecessor %u, ", predecessor->id);
  printf("fingers");
  print_fingers();
  printf("\n");
}

void tick(void) {
  link_tick();
  ring_tick();
  if (!joined) return;
  routing_tick();
  store_tick();
  client_tick();
  if (options.verbose) print_status();
}

static void run(int socket_fd) {
  uint64_t next_tick = now_ms() + options.delay_ms;
  while (!stopping) {
    uint64_t now = now_ms();
    if (now >= next_tick) {
      tick();
      next_tick = now + options.period_ms;
    }
    struct pollfd waiting = {.fd = socket_fd, .events = POLLIN};
    int ready = poll(&waiting, 1, (int)(next_tick - now));
    if (ready < 0 && errno != EINTR) err(EXIT_FAILURE, "poll");

    struct packet packet;
    if (ready > 0 && receive_packet(&packet) && !is_lost_on_link(&packet)) handle_packet(&packet);
  }
}

int main(int argc, char **argv) {
  struct sigaction action = {.sa_handler = request_stop};
  sigaction(SIGTERM, &action, NULL);
  sigaction(SIGINT, &action, NULL);
  setvbuf(stdout, NULL, _IOLBF, 0);

  parse_options(argc, argv);
  id = options.id;
  intern_peer((struct contact){.id = id, .port = options.port});
  run(open_socket(options.port));
  return EXIT_SUCCESS;
}
