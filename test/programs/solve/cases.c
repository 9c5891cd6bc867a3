/* The argument chooses what a thread does with a value that another thread changes for a moment. */
#include <assert.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static volatile int value = 1;
static char which;

static int compare(const void *a, const void *b) { return *(const char *)a - *(const char *)b; }

static void die(void) {
  fprintf(stderr, "it is %d\n", value);
  abort();
}

static void *use(void *unused) {
  char text[] = "ba";
  int seen = value;
  if (which == 'e') assert(seen == 1 || strcmp(text, "ab") == 0);
  if (which == 'd' && (printf("%d\n", seen), seen != 1)) die();
  if (which == 's') switch (seen) {
    case 1:
    case 5:
      break;
    default:
      assert(!"known");
    }
  if (which == 'q') qsort(text, 2, 1, compare), assert(text[0] == 'b');
  while (which == '/') usleep(1000), seen = 100 / value;
  return unused;
}

int main(int argc, char **argv) {
  pthread_t thread;
  which = argv[argc - 1][0];
  if (which == 'f' && fork() == 0) {
    for (usleep(10000); value < 1000;) value++;
    return 0;
  }
  pthread_create(&thread, NULL, use, NULL);
  usleep(50000);
  value = 0;
  if (which != '/') value = 1;
  pthread_join(thread, NULL);
  return which == 'h' ? pause() : 0;
}
