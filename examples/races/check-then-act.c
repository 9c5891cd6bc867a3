/* One thread checks that there is a connection and then uses it. The other drops the connection in between. */
#include "races.h"

enum { ROUNDS = 1000000 };

typedef struct {
  long sent;
} Connection;

static Connection link_to_server;
static Connection *volatile connection = &link_to_server;

static void *send_heartbeats(void *unused) {
  for (int i = 0; i < ROUNDS; i++)
    if (connection)
      connection->sent++;
  return unused;
}

static void *reconnect(void *unused) {
  for (int i = 0; i < ROUNDS; i++) {
    connection = NULL;
    connection = &link_to_server;
  }
  return unused;
}

int main(void) {
  run_both(send_heartbeats, reconnect);
  return 0;
}
