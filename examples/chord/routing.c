/*
 * Moves a request towards the owner of its key.
 *
 * Finger i is the nearest known node at a distance in [2^i, 2^(i+1)), so a hop about halves what
 * is left of the way. Fingers are only shortcuts and never overshoot the key. The last hop is
 * always from a node to its successor, and it alone decides who serves the request.
 */
#include "chord.h"

#include <stdio.h>

enum { FIX_FINGER_TICKS = 4 };

struct finger {
  struct peer *peer; /* NULL when no node is known in this range */
  uint32_t silence;  /* in ticks */
};

struct finger fingers[ID_BITS];

static struct finger *finger_for(uint32_t peer_id) {
  int index = 0;
  for (uint32_t rest = distance(id, peer_id); rest > 1; rest /= 2) index++;
  return &fingers[index];
}

void insert_finger(struct peer *peer) {
  *finger_for(peer->id) = (struct finger){.peer = peer};
}

void remove_finger(struct peer *peer) {
  struct finger *finger = finger_for(peer->id);
  if (finger->peer == peer) finger->peer = NULL;
}

struct peer *nearest_finger(void) {
  for (int i = 0; i < ID_BITS; i++) {
    if (fingers[i].peer) return fingers[i].peer;
  }
  return NULL;
}

struct peer *closest_preceding_peer(uint32_t key) {
  for (int i = ID_BITS - 1; i >= 0; i--) {
    struct peer *peer = fingers[i].peer;
    if (peer && is_between(peer->id, successor->id, key)) return peer;
  }
  return successor;
}

static bool successor_owns(uint32_t key) {
  return key == successor->id || is_between(key, id, successor->id);
}

/* The final routing decision for a put or a get: this node takes its successor for the owner. */
void send_to_owner(struct packet *packet) {
  packet->at_owner = true;
  send_to_peer(successor, packet);
}

void route(struct packet *packet) {
  if (++packet->hops > MAX_HOPS) return;

  if (!successor_owns(packet->key)) {
    send_to_peer(closest_preceding_peer(packet->key), packet);
  } else if (packet->type == LOOKUP) {
    struct packet reply = {.type = LOOKUP_REPLY, .subject = contact_of(successor)};
    send_reply(packet, &reply);
  } else {
    send_to_owner(packet);
  }
}

/* Looks up the start of the next finger's range, skipping those that the successor covers. */
void fix_fingers(void) {
  static int index;
  for (int tried = 0; tried < ID_BITS; tried++) {
    index = (index + 1) % ID_BITS;
    uint32_t start = (id + (1u << index)) % ID_SPACE;
    if (successor_owns(start)) continue;
    struct packet lookup = new_request(LOOKUP, start);
    route(&lookup);
    return;
  }
}

void handle_lookup_reply(const struct packet *reply) {
  struct peer *peer = intern_peer(reply->subject);
  if (!peer || peer->id == id) return;
  struct peer *current = finger_for(peer->id)->peer;
  if (!current || is_between(peer->id, id, current->id)) insert_finger(peer);
}

void handle_pong(const struct packet *pong) {
  struct finger *finger = finger_for(pong->sender.id);
  if (finger->peer == intern_peer(pong->sender)) finger->silence = 0;
}

static void check_finger(struct finger *finger) {
  if (++finger->silence > options.timeout_ticks + PING_TICKS) {
    remove_finger(finger->peer);
  } else if (finger->silence % PING_TICKS == 0) {
    struct packet ping = new_request(PING, id);
    send_to_peer(finger->peer, &ping);
  }
}

void print_fingers(void) {
  for (int i = 0; i < ID_BITS; i++) {
    if (fingers[i].peer) printf(" %u", fingers[i].peer->id);
  }
}

void routing_tick(void) {
  static uint32_t ticks;
  if (++ticks % FIX_FINGER_TICKS == 0) fix_fingers();
  for (int i = 0; i < ID_BITS; i++) {
    if (fingers[i].peer) check_finger(&fingers[i]);
  }
}
