/* Arithmetic on the circle of ids, and the table that gives each peer one lasting address. */
#include "chord.h"

#include <stddef.h>

enum { MAX_PEERS = 1024 };

uint32_t id;
struct peer peers[MAX_PEERS];
struct peer *const self = &peers[0]; /* the first to be interned */

static int peer_count;

/* Clockwise. */
uint32_t distance(uint32_t from, uint32_t to) {
  return (to - from) % ID_SPACE;
}

/* Whether x lies strictly inside the clockwise arc. An arc from an id to itself is a full turn. */
bool is_between(uint32_t x, uint32_t from, uint32_t to) {
  if (from < to) return from < x && x < to;
  return from < x || x < to;
}

struct sockaddr_in loopback_address(uint32_t port) {
  return (struct sockaddr_in){
      .sin_family = AF_INET,
      .sin_port = htons((uint16_t)port),
      .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
  };
}

/*
 * Entries never move or change, so two pointers are equal exactly when they name the same peer.
 * Returns NULL for "nobody", and for a new peer once the table is full.
 */
struct peer *intern_peer(struct contact contact) {
  if (contact.port == NO_PORT) return NULL;
  for (int i = 0; i < peer_count; i++) {
    if (peers[i].id == contact.id && contact_of(&peers[i]).port == contact.port) return &peers[i];
  }
  if (peer_count == MAX_PEERS) return NULL;
  peers[peer_count] = (struct peer){.id = contact.id, .address = loopback_address(contact.port)};
  return &peers[peer_count++];
}

struct contact contact_of(const struct peer *peer) {
  if (!peer) return (struct contact){.port = NO_PORT};
  return (struct contact){.id = peer->id, .port = ntohs(peer->address.sin_port)};
}
