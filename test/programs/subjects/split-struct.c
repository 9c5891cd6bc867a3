/* At -O2 clang splits the struct and drops the members that are not read, and no compiler keeps the pointer. */
#include <unistd.h>

struct triple {
  int first, second, third;
};

__attribute__((noinline)) int use_first(struct triple triple) {
  close(-1);
  close(-2); /* split */
  return triple.first;
}

static inline int through(const int *pointer) {
  close(-3); /* inlined */
  return *pointer;
}

int main(int count, char **words) {
  (void)words;
  int local = count + 4;
  return use_first((struct triple){count, count + 1, count + 2}) + through(&local) - 6;
}
