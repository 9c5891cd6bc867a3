/* One thread uses a block that another takes away a little later. The argument chooses how, or a safe way. */
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define IS(name) (strcmp(which, name) == 0)

typedef struct {
  long header[4];
  int sent;
} Connection;

static const char *which;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static Connection *connection;
static int is_published;

static void close_connection(void) {
  Connection *own = connection;
  if (!own) return;
  if (!IS("null")) free(own);
  connection = NULL;
}

static void *close_late(void *unused) {
  usleep(50000);
  if (IS("locked")) pthread_mutex_lock(&mutex);
  close_connection();
  if (IS("locked")) pthread_mutex_unlock(&mutex);
  return unused;
}

static void *publish(void *unused) {
  connection = calloc(1, sizeof *connection);
  is_published = 1;
  return unused;
}

int main(int argc, char **argv) {
  pthread_t thread;
  which = argv[argc - 1];
  if (!IS("published")) connection = calloc(1, sizeof *connection);
  pthread_create(&thread, NULL, IS("published") ? publish : close_late, NULL);
  if (IS("null")) {
    if (connection) connection->sent++;
  } else if (IS("freed")) {
    Connection *own = connection;
    if (own) own->sent = 1;
  } else if (IS("twice")) {
    close_connection();
  } else if (IS("published")) {
    if (is_published) connection->sent = 2;
  } else {
    pthread_mutex_lock(&mutex);
    if (connection) connection->sent += 3;
    close_connection();
    pthread_mutex_unlock(&mutex);
  }
  pthread_join(thread, NULL);
}
