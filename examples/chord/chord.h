/*
 * A Chord ring over UDP on the loopback interface.
 *
 * Nodes and keys share a circular space of ids. A key belongs to the first node at or after it.
 * Each node is one thread that handles packets as they come and does its upkeep once per period,
 * a "tick". Nothing waits for a reply: whatever goes unanswered is sent again on a later tick.
 *
 *   main.c     the event loop                ring.c     joining, successors, the predecessor
 *   options.c  the command line              routing.c  forwarding, the finger table
 *   net.c      the socket                    store.c    values and their hand-over
 *   peer.c     ids and the peer table        client.c   a workload of puts and gets
 *   link.c     a link that comes and goes
 */
#ifndef CHORD_H
#define CHORD_H

#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>

enum {
  ID_BITS = 16,
  ID_SPACE = 1 << ID_BITS,
  MAX_BACKUPS = 4, /* nodes remembered beyond the successor */
  MAX_HOPS = 512,  /* enough to walk a ring of 256 nodes that has no fingers yet */
  PING_TICKS = 10, /* between pings to a finger */
  MAX_CLIENT_KEYS = 16,
  VALUE_SIZE = 24,
  NO_PORT = 0,
};

struct peer {
  uint32_t id;
  struct sockaddr_in address;
};

/* How a packet names a peer. The port is NO_PORT for "nobody". */
struct contact {
  uint32_t id;
  uint32_t port;
};

enum packet_type {
  LOOKUP,          /* routed: who owns `key`? */
  LOOKUP_REPLY,    /* `subject` does */
  STABILIZE,       /* you are my successor; who are your neighbours? */
  STABILIZE_REPLY, /* `subject` precedes me and `successors` follow me */
  PING,
  PONG,
  PUT, /* routed */
  PUT_DONE,
  PUT_REFUSED,
  GET, /* routed */
  GET_FOUND,
  GET_MISSING,
  HAND_OVER, /* `key` is no longer mine */
  HAND_OVER_DONE,
  PACKET_TYPE_COUNT,
};

/* Sent as it is, since all nodes share a host. The fields are ordered to leave no padding. */
struct packet {
  uint32_t magic;
  enum packet_type type;
  uint32_t request_id;
  uint32_t key;
  uint32_t hops;
  uint32_t at_owner;     /* nonzero on the last hop: serve this, do not route it */
  uint64_t version;      /* when `value` was put; the later of two values wins */
  struct contact sender; /* the previous hop */
  struct contact origin; /* where the reply goes */
  struct contact subject;
  struct contact successors[MAX_BACKUPS];
  char value[VALUE_SIZE];
};

/* options.c */

struct options {
  uint32_t port;
  uint32_t join_port; /* NO_PORT starts a new ring */
  uint32_t id;
  uint32_t period_ms;
  uint32_t delay_ms;
  uint32_t timeout_ticks; /* a peer that is silent for longer has failed */
  uint32_t client_keys[MAX_CLIENT_KEYS];
  int client_key_count;
  bool verbose;
  bool bug;
  bool flaky_link; /* whether the node `deaf_id` at times cannot hear the node `unheard_id` */
  uint32_t deaf_id;
  uint32_t unheard_id;
};

extern struct options options;

void parse_options(int argc, char **argv);

/* main.c */

uint64_t now_ms(void);

/* peer.c */

extern uint32_t id;
extern struct peer peers[];
extern struct peer *const self;

uint32_t distance(uint32_t from, uint32_t to);
bool is_between(uint32_t x, uint32_t from, uint32_t to);
struct sockaddr_in loopback_address(uint32_t port);
struct peer *intern_peer(struct contact contact);
struct contact contact_of(const struct peer *peer);

/* net.c */

int open_socket(uint32_t port);
bool receive_packet(struct packet *packet);
void send_packet(uint32_t port, const struct packet *packet);
void send_to_peer(const struct peer *peer, const struct packet *packet);
void send_reply(const struct packet *request, struct packet *reply);
struct packet new_request(enum packet_type type, uint32_t key);

/* link.c */

bool is_lost_on_link(const struct packet *packet);
void link_tick(void);

/* ring.c */

extern bool joined;
extern struct peer *successor;   /* this node itself while it knows no other */
extern struct peer *predecessor; /* NULL when unknown */
extern uint32_t stabilize_rounds;

void ring_tick(void);
void finish_join(const struct packet *reply);
void handle_stabilize(const struct packet *request);
void handle_stabilize_reply(const struct packet *reply);

/* routing.c */

void route(struct packet *packet);
void send_to_owner(struct packet *packet);
void insert_finger(struct peer *peer);
void remove_finger(struct peer *peer);
struct peer *nearest_finger(void);
void handle_lookup_reply(const struct packet *reply);
void handle_pong(const struct packet *pong);
void print_fingers(void);
void routing_tick(void);

/* store.c */

void deliver(struct packet *packet);
void handle_hand_over(const struct packet *request);
void handle_hand_over_done(const struct packet *reply);
void store_tick(void);

/* client.c */

void handle_client_reply(const struct packet *reply);
void client_tick(void);

#endif
