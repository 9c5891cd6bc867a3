/*
 * Raft's leader election over UDP on the loopback interface. There is no log to replicate.
 *
 * Time is divided into terms. A server that hears from no leader starts a new term and asks for
 * votes, and leads if a majority gives them. Each server has one vote in a term, and any two
 * majorities overlap, so a term has at most one leader.
 *
 *   main.c     starts the threads            election.c  the rules, and the thread for timeouts
 *   options.c  the command line              net.c       the threads that receive and send
 */
#ifndef RAFT_H
#define RAFT_H

#include <stdbool.h>
#include <stdint.h>

enum { MAX_SERVERS = 31, NOBODY = 0, MS_PER_SECOND = 1000, NS_PER_MS = 1000 * 1000 };

enum message_type { VOTE_REQUEST, VOTE_GRANTED, HEARTBEAT, STALE_TERM, MESSAGE_TYPE_COUNT };

/* Sent as it is, since all servers share a host. */
struct message {
  enum message_type type;
  uint32_t term;
  uint32_t from;
  uint32_t to;
};

/* options.c */

struct options {
  uint32_t id;        /* from 1 to `size` */
  uint32_t size;      /* of the cluster */
  uint32_t base_port; /* server i listens on this plus i */
  uint32_t latency_ms;
  uint32_t tenure; /* in heartbeats; 0 leads for ever */
  bool bug;
};

extern struct options options;

void parse_options(int argc, char **argv);

/* main.c */

uint64_t now_ms(void);
void sleep_until(uint64_t ms);

/* net.c */

void open_socket(void);
void post(struct message message);
void *run_receiver(void *unused);
void *run_sender(void *unused);

/* election.c */

void handle_message(const struct message *message);
void *run_timer(void *unused);

#endif
