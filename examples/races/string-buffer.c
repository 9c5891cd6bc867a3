/* Each operation of a string buffer is locked. But `append` asks for the other's length, and then for that many bytes. */
#include "races.h"

#ifndef ROUNDS
#define ROUNDS 100
#endif
enum { CAPACITY = 64 };

typedef struct {
  pthread_mutex_t lock;
  size_t length;
  char *text;
} Text;

static Text *make(void) {
  Text *made = calloc(1, sizeof *made);
  pthread_mutex_init(&made->lock, NULL);
  made->text = calloc(CAPACITY, 1);
  return made;
}

static size_t length_of(Text *text) {
  pthread_mutex_lock(&text->lock);
  size_t length = text->length;
  pthread_mutex_unlock(&text->lock);
  return length;
}

static void copy_out(Text *text, char *to, size_t length) {
  pthread_mutex_lock(&text->lock);
  assert(length <= text->length);
  memcpy(to, text->text, length);
  pthread_mutex_unlock(&text->lock);
}

static void set(Text *text, const char *words) {
  pthread_mutex_lock(&text->lock);
  text->length = strlen(strcpy(text->text, words));
  pthread_mutex_unlock(&text->lock);
}

static void append(Text *text, Text *other) {
  pthread_mutex_lock(&text->lock);
  size_t length = length_of(other);
  compute(20000);
  copy_out(other, text->text + text->length, length);
  text->length += length;
  pthread_mutex_unlock(&text->lock);
}

static Text *status;

static void *update(void *unused) {
  for (int i = 0; i < ROUNDS; i++) {
    set(status, i % 2 ? "idle" : "working");
    compute(20000);
  }
  return unused;
}

static void *report(void *unused) {
  Text *line = make();
  for (int i = 0; i < ROUNDS; i++) {
    set(line, "now ");
    append(line, status);
  }
  return unused;
}

int main(void) {
  status = make();
  run_both(update, report);
  return 0;
}
