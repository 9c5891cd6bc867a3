#include "../test.h"

int main(void) {
  int ends[2];
  CHECK(pipe(ends) == 0 && close(ends[0]) == 0 && write(ends[1], "x", 1) < 0 && errno == EPIPE);
  puts("EPIPE handled");
}
