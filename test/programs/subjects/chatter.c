#include "../test.h"

/* chatter COUNT. Writes what a terminal would act on, COUNT numbered lines, and a last line with no end. */
const char *hostile = "\033]0;title\007\033[2J\302\233";
int line_count, lines_written, parity;
struct sockaddr_in addresses[2];

static void put(int fd, const char *text) { CHECK(write(fd, text, strlen(text)) == (ssize_t)strlen(text)); }

int main(int argc, char **argv) {
  CHECK(argc == 2);
  line_count = atoi(argv[1]);
  parity = line_count % 2;
  put(1, "caf\303");
  put(2, "complaint\r\n");
  put(1, "\251\n");
  put(1, hostile);
  put(1, "\n");
  for (; lines_written < line_count; lines_written++) dprintf(1, "line %d\n", lines_written);
  put(1, "unfinished");
}
