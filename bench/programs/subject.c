/* What the probe benchmarks watch: `subject ROUNDS [SECONDS]` calls `visit` that often, after waiting that long. */
#include <stdlib.h>
#include <unistd.h>

struct inner {
  int c;
};
struct outer {
  long padding;
  struct inner b;
} target = {0, {7}}, *a = &target;

struct {
  int counter, quiet, spare;
} __attribute__((aligned(4096))) page;

int nothing(void) { return 0; }

void visit(int round) { page.counter = round + 1; }

void ready(void) {}

int main(int argc, char **argv) {
  int rounds = atoi(argv[1]);
  if (argc > 2) sleep(atoi(argv[2]));
  ready();
  for (int round = 0; round < rounds; round++) visit(round);
}
