/*
 * The values that this node holds.
 *
 * When a node joins just before this one, some keys become the newcomer's. Each tick offers such
 * keys to the predecessor, and a key is dropped here once it is acknowledged there. Values are not
 * replicated, so they die with their node.
 */
#include "chord.h"

#include <string.h>

enum { MAX_ITEMS = 1024, HAND_OVERS_PER_TICK = 32 };

struct item {
  uint32_t key;
  uint64_t version;
  char value[VALUE_SIZE];
};

struct item items[MAX_ITEMS];
int item_count;

static struct item *find_item(uint32_t key) {
  for (int i = 0; i < item_count; i++) {
    if (items[i].key == key) return &items[i];
  }
  return NULL;
}

/* False if the store is full. */
bool store_value(const struct packet *packet) {
  struct item *item = find_item(packet->key);
  if (item && item->version > packet->version) return true;
  if (!item && item_count == MAX_ITEMS) return false;
  if (!item) item = &items[item_count++];
  item->key = packet->key;
  item->version = packet->version;
  memcpy(item->value, packet->value, VALUE_SIZE);
  return true;
}

/* Serves a put or a get that routing has brought here. */
void deliver(struct packet *packet) {
  struct packet reply = {0};
  if (packet->type == PUT) {
    reply.type = store_value(packet) ? PUT_DONE : PUT_REFUSED;
  } else {
    const struct item *item = find_item(packet->key);
    reply.type = item ? GET_FOUND : GET_MISSING;
    if (item) memcpy(reply.value, item->value, VALUE_SIZE);
  }
  send_reply(packet, &reply);
}

void hand_over(const struct item *item) {
  struct packet request = new_request(HAND_OVER, item->key);
  request.version = item->version;
  memcpy(request.value, item->value, VALUE_SIZE);
  send_to_peer(predecessor, &request);
}

void handle_hand_over(const struct packet *request) {
  if (!store_value(request)) return;
  struct packet reply = {.type = HAND_OVER_DONE, .version = request->version};
  send_reply(request, &reply);
}

static bool owns(uint32_t key) {
  return !predecessor || key == id || is_between(key, predecessor->id, id);
}

void handle_hand_over_done(const struct packet *reply) {
  struct item *item = find_item(reply->key);
  if (item && item->version == reply->version && !owns(item->key)) *item = items[--item_count];
}

void store_tick(void) {
  int sent = 0;
  for (int i = 0; i < item_count && sent < HAND_OVERS_PER_TICK; i++) {
    if (owns(items[i].key)) continue;
    hand_over(&items[i]);
    sent++;
  }
}
