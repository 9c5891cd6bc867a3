/* The node's one UDP socket. Only well-formed packets get past this file. */
#include "chord.h"

#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

enum { PACKET_MAGIC = 0x43485244 /* "CHRD" */ };

static int socket_fd = -1;

int open_socket(uint32_t port) {
  struct sockaddr_in address = loopback_address(port);
  socket_fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK, 0);
  if (socket_fd < 0 || bind(socket_fd, (struct sockaddr *)&address, sizeof address) < 0) {
    err(EXIT_FAILURE, "cannot listen on port %u", port);
  }
  return socket_fd;
}

static bool is_valid_contact(struct contact contact) {
  return contact.id < ID_SPACE && contact.port <= UINT16_MAX;
}

static bool is_valid_packet(const struct packet *packet, const struct sockaddr_in *source) {
  for (int i = 0; i < MAX_BACKUPS; i++) {
    if (!is_valid_contact(packet->successors[i])) return false;
  }
  return packet->magic == PACKET_MAGIC && (uint32_t)packet->type < PACKET_TYPE_COUNT &&
         packet->key < ID_SPACE && packet->hops <= MAX_HOPS &&
         packet->sender.port == ntohs(source->sin_port) && is_valid_contact(packet->sender) &&
         is_valid_contact(packet->origin) && is_valid_contact(packet->subject) &&
         memchr(packet->value, '\0', VALUE_SIZE);
}

/* Reads one datagram. False if there was none or it was malformed. */
bool receive_packet(struct packet *packet) {
  struct sockaddr_in source;
  socklen_t source_size = sizeof source;
  /* MSG_TRUNC reports the true size, so an overlong datagram does not pass for a packet. */
  ssize_t size = recvfrom(socket_fd, packet, sizeof *packet, MSG_TRUNC, (struct sockaddr *)&source,
                          &source_size);
  return size == (ssize_t)sizeof *packet && is_valid_packet(packet, &source);
}

/* A failed send counts as a lost packet, which the protocol survives. */
void send_packet(uint32_t port, const struct packet *packet) {
  struct sockaddr_in address = loopback_address(port);
  struct packet outgoing = *packet;
  outgoing.magic = PACKET_MAGIC;
  outgoing.sender = contact_of(self);
  sendto(socket_fd, &outgoing, sizeof outgoing, 0, (struct sockaddr *)&address, sizeof address);
}

void send_to_peer(const struct peer *peer, const struct packet *packet) {
  send_packet(contact_of(peer).port, packet);
}

void send_reply(const struct packet *request, struct packet *reply) {
  reply->request_id = request->request_id;
  reply->key = request->key;
  send_packet(request->origin.port, reply);
}

struct packet new_request(enum packet_type type, uint32_t key) {
  return (struct packet){.type = type, .key = key, .origin = contact_of(self)};
}
