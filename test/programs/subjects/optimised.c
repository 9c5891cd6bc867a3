#include "../test.h"

__attribute__((noipa)) void report(int value) { printf("%d\n", value); }

int main(void) {
  int seed = (int)(random32() % 100);
  report(seed * seed);
  puts("done");
  return 0;
}
