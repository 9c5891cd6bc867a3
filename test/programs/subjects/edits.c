#include "../test.h"

struct point {
  int x, y;
};

int limit = 3, unused, calls;
double ratio = 0.5;
const char *greeting = "hello";
struct point origin = {1, 2};
struct {
  unsigned low : 3, high : 5;
} bits = {1, 2};

int twice(int value) {
  return 2 * value; /* doubling */
}
int count_call(void) { return ++calls; }
double scale(double value, float by) { return value * by; }
int distance(const struct point *a, const struct point *b) { return abs(a->x - b->x) + abs(a->y - b->y); }
struct point flipped(struct point point) { return (struct point){point.y, point.x}; }
size_t length_of(const char *text) { return strlen(text); }
int sum_of_eight(int a, int b, int c, int d, int e, int f, int g, int h) { return a + b + c + d + e + f + g + h; }
void say(int value) {
  char line[32];
  CHECK(write(STDOUT_FILENO, line, (size_t)sprintf(line, "said %d\n", value)) > 0);
}

int crash(int *pointer) {
  unused = 99;
  return *pointer; /* crashing */
}
int give_up(void) { abort(); }
void never_return(void) {
  for (;;) unused++;
}
int recurse(int depth) { return depth < 0 ? 0 : 1 + recurse(depth + 1); }
long ask_kernel(void) { return getppid(); }

void tick(int round) {
  printf("round %d %d\n", round, twice(round)); /* ticking */
  fflush(stdout);
}

int main(void) {
  for (int round = 0; round < limit; round++) tick(round);
  return 0;
}
