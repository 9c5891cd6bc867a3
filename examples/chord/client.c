/*
 * A workload: put each key once, then get it again and again for as long as the node runs.
 * A line is printed only when the outcome for a key changes.
 */
#include "chord.h"

#include <stdio.h>
#include <string.h>

enum {
  REQUEST_TICKS = 4,
  /* A get may miss while its key is being handed over, so one miss does not make a loss. */
  MISSES_UNTIL_LOST = 5,
};

enum outcome { UNSTORED, REFUSED, STORED, FOUND, LOST };

struct task {
  enum outcome outcome;
  uint32_t request_id; /* of the unanswered request, 0 if there is none */
  uint32_t misses;     /* in a row */
  char value[VALUE_SIZE];
};

static struct task tasks[MAX_CLIENT_KEYS]; /* one for each of options.client_keys */
static uint32_t last_request_id;

static void send_request(struct task *task, uint32_t key) {
  bool stored = task->outcome != UNSTORED && task->outcome != REFUSED;
  struct packet request = new_request(stored ? GET : PUT, key);
  if (!task->request_id) task->request_id = ++last_request_id;
  request.request_id = task->request_id;
  if (!stored) {
    snprintf(task->value, VALUE_SIZE, "value-%u", key);
    memcpy(request.value, task->value, VALUE_SIZE);
    request.version = now_ms();
  }
  route(&request);
}

static void report(const struct task *task, const struct packet *reply) {
  uint32_t key = reply->key, server = reply->sender.id;
  switch (task->outcome) {
  case UNSTORED:
    break;
  case REFUSED:
    printf("put %u: refused by id %u, which is full\n", key, server);
    break;
  case STORED:
    printf("put %u: stored \"%s\" at id %u\n", key, task->value, server);
    break;
  case FOUND:
    printf("get %u: found \"%s\" at id %u\n", key, reply->value, server);
    break;
  case LOST:
    printf("get %u: LOST its put, id %u does not have \"%s\"\n", key, server, task->value);
    break;
  }
}

static void finish_request(struct task *task, const struct packet *reply) {
  enum outcome before = task->outcome;
  task->request_id = 0;
  if (reply->type == PUT_DONE) {
    task->outcome = STORED;
  } else if (reply->type == PUT_REFUSED) {
    task->outcome = REFUSED;
  } else if (reply->type == GET_FOUND && strcmp(reply->value, task->value) == 0) {
    task->outcome = FOUND;
    task->misses = 0;
  } else if (++task->misses >= MISSES_UNTIL_LOST) {
    task->outcome = LOST;
  }
  if (task->outcome != before) report(task, reply);
}

void handle_client_reply(const struct packet *reply) {
  for (int i = 0; i < options.client_key_count; i++) {
    struct task *task = &tasks[i];
    if (task->request_id && task->request_id == reply->request_id) finish_request(task, reply);
  }
}

void client_tick(void) {
  static uint32_t ticks;
  if (++ticks % REQUEST_TICKS != 0) return;
  for (int i = 0; i < options.client_key_count; i++) {
    send_request(&tasks[i], options.client_keys[i]);
  }
}
