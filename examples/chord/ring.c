/*
 * Keeps this node's two links right.
 *
 * A node joins by looking up its own id, which gives it a successor. Stabilisation does the rest.
 * On every tick a node tells its successor "I may be your predecessor" and gets that node's
 * neighbours back. If the successor's predecessor lies between the two, it is the better successor.
 *
 * Silence is counted in ticks and not by the clock, so a node that was itself held up does not
 * blame its neighbours for the gap.
 */
#include "chord.h"

#include <err.h>
#include <stdlib.h>

/*
 * A dead node's successor should give up on it first. Otherwise the node before it would move on
 * to that successor, hear of the dead node from it, and go back.
 */
enum { SUCCESSOR_GRACE_TICKS = 4 };

bool joined;
struct peer *successor = &peers[0];
struct peer *predecessor;
uint32_t stabilize_rounds; /* completed so far, and the request id of the one under way */

static struct peer *backups[MAX_BACKUPS]; /* the nodes after the successor, nearest first */
static uint32_t successor_silence;
static uint32_t predecessor_silence;

void set_successor(struct peer *peer) {
  if (successor != peer) successor = peer;
  successor_silence = 0;
}

void set_predecessor(struct peer *peer) {
  if (predecessor != peer) predecessor = peer;
  predecessor_silence = 0;
}

void stabilize(void) {
  if (successor == self) return;
  struct packet request = new_request(STABILIZE, id);
  request.request_id = stabilize_rounds;
  send_to_peer(successor, &request);
}

void join(void) {
  if (options.join_port == NO_PORT) {
    joined = true;
    return;
  }
  struct packet lookup = new_request(LOOKUP, id);
  send_packet(options.join_port, &lookup);
}

void finish_join(const struct packet *reply) {
  struct peer *owner = intern_peer(reply->subject);
  /* If the ring still remembers an earlier run of this node, keep asking until it forgets. */
  if (reply->key != id || !owner || owner == self) return;
  if (owner->id == id) errx(EXIT_FAILURE, "id %u is taken by port %u", id, reply->subject.port);
  joined = true;
  set_successor(owner);
  stabilize();
}

void notify(struct peer *peer) {
  if (!predecessor || peer == predecessor || is_between(peer->id, predecessor->id, id)) {
    set_predecessor(peer);
  }
  if (successor == self) set_successor(peer);
}

void handle_stabilize(const struct packet *request) {
  struct peer *peer = intern_peer(request->sender);
  if (!peer || peer->id == id) return;
  notify(peer);

  struct packet reply = {.type = STABILIZE_REPLY, .subject = contact_of(predecessor)};
  reply.successors[0] = contact_of(successor);
  for (int i = 1; i < MAX_BACKUPS; i++) reply.successors[i] = contact_of(backups[i - 1]);
  send_reply(request, &reply);
}

bool is_better_successor(const struct peer *candidate) {
  /* The planted bug: this forgets that the ring wraps around zero. */
  if (options.bug) return id < candidate->id && candidate->id < successor->id;
  return is_between(candidate->id, id, successor->id);
}

static void push_backup(struct peer *peer) {
  for (int i = MAX_BACKUPS - 1; i > 0; i--) backups[i] = backups[i - 1];
  backups[0] = peer;
}

static struct peer *pop_backup(void) {
  struct peer *first = backups[0];
  for (int i = 1; i < MAX_BACKUPS; i++) backups[i - 1] = backups[i];
  backups[MAX_BACKUPS - 1] = NULL;
  return first;
}

void handle_stabilize_reply(const struct packet *reply) {
  if (reply->request_id != stabilize_rounds || intern_peer(reply->sender) != successor) return;
  successor_silence = 0;
  for (int i = 0; i < MAX_BACKUPS; i++) backups[i] = intern_peer(reply->successors[i]);

  struct peer *candidate = intern_peer(reply->subject);
  bool improved = candidate && is_better_successor(candidate);
  if (improved) {
    push_backup(successor);
    set_successor(candidate);
  }
  stabilize_rounds++;
  /* Going on at once lets a burst of joins settle in a few ticks, not in one tick per node. */
  if (improved) stabilize();
}

void replace_failed_successor(void) {
  remove_finger(successor);
  struct peer *next = pop_backup();
  if (!next || next == self) next = nearest_finger();
  if (!next) next = predecessor;
  /* Knowing nobody, a member is the last one left, while a newcomer has to join again. */
  if (!next && stabilize_rounds == 0) joined = false;
  set_successor(next ? next : self);
}

void ring_tick(void) {
  if (!joined) {
    join();
    return;
  }
  if (predecessor && ++predecessor_silence > options.timeout_ticks) set_predecessor(NULL);
  if (successor != self && ++successor_silence > options.timeout_ticks + SUCCESSOR_GRACE_TICKS) {
    replace_failed_successor();
  }
  stabilize();
}
