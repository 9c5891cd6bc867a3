/* The rules of the election. The receiving thread and the timer share this state under a lock. */
#include "raft.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { TICK_MS = 10, HEARTBEAT_MS = 50, TIMEOUT_MS = 150, MAX_BACKOFF = 4 };

enum role { FOLLOWER, CANDIDATE, LEADER };

enum role role;
uint32_t current_term;
uint32_t voted_for; /* in this term */

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static uint32_t supporters; /* a bit for each server that has voted for this candidate */
static uint32_t heartbeats; /* sent in this term */
static uint32_t backoff;    /* candidacies since a leader was last known */
static uint64_t deadline;   /* for a leader's next heartbeat, or anyone else's next candidacy */

/* Random, so that one server usually stands first, and longer while elections keep failing. */
static void restart_timeout(void) {
  uint32_t timeout = TIMEOUT_MS << backoff;
  deadline = now_ms() + timeout + (uint64_t)random() % timeout;
}

static void send_to(uint32_t server, enum message_type type) {
  post((struct message){.type = type, .term = current_term, .from = options.id, .to = server});
}

static void broadcast(enum message_type type) {
  for (uint32_t server = 1; server <= options.size; server++) {
    if (server != options.id) send_to(server, type);
  }
}

static void become_follower(void) {
  if (role == LEADER) restart_timeout();
  role = FOLLOWER;
}

static void enter_term(uint32_t term) {
  become_follower();
  current_term = term;
  voted_for = NOBODY;
}

static void send_heartbeats(void) {
  broadcast(HEARTBEAT);
  heartbeats++;
  deadline = now_ms() + HEARTBEAT_MS;
}

void become_leader(void) {
  role = LEADER;
  heartbeats = 0;
  backoff = 0;
  printf("term %u: server %u leads\n", current_term, options.id);
  send_heartbeats();
}

void count_vote(uint32_t voter) {
  supporters |= 1u << voter;
  if ((uint32_t)__builtin_popcount(supporters) > options.size / 2) become_leader();
}

void stand_for_election(void) {
  enter_term(current_term + 1);
  role = CANDIDATE;
  voted_for = options.id;
  supporters = 0;
  restart_timeout();
  if (backoff < MAX_BACKOFF) backoff++;
  broadcast(VOTE_REQUEST);
  count_vote(options.id);
}

void grant_vote(uint32_t candidate) {
  /* The planted bug: the server forgets that it has voted, and so will vote again. */
  if (!options.bug) voted_for = candidate;
  restart_timeout();
  send_to(candidate, VOTE_GRANTED);
}

void handle_vote_request(uint32_t candidate) {
  if (voted_for == NOBODY || voted_for == candidate) {
    grant_vote(candidate);
  } else if (voted_for != options.id) {
    printf("term %u: server %u refuses %u, having voted for %u\n", current_term, options.id,
           candidate, voted_for);
  }
}

static void handle_in_term(const struct message *message) {
  if (message->type == VOTE_REQUEST) {
    handle_vote_request(message->from);
  } else if (message->type == VOTE_GRANTED && role == CANDIDATE) {
    count_vote(message->from);
  } else if (message->type == HEARTBEAT) {
    become_follower();
    backoff = 0;
    restart_timeout();
  }
}

void handle_message(const struct message *message) {
  pthread_mutex_lock(&lock);
  if (message->term > current_term) enter_term(message->term);
  if (message->term == current_term) {
    handle_in_term(message);
  } else if (message->type == VOTE_REQUEST || message->type == HEARTBEAT) {
    send_to(message->from, STALE_TERM);
  }
  pthread_mutex_unlock(&lock);
}

static void handle_deadline(void) {
  if (role != LEADER) stand_for_election();
  else if (heartbeats == options.tenure) become_follower();
  else send_heartbeats();
}

void *run_timer(void *unused) {
  for (;;) {
    pthread_mutex_lock(&lock);
    if (deadline == 0) restart_timeout();
    if (now_ms() >= deadline) handle_deadline();
    pthread_mutex_unlock(&lock);
    sleep_until(now_ms() + TICK_MS);
  }
  return unused;
}
