#include "../test.h"

enum role { FOLLOWER, LEADER = 5, NEGATIVE = -2 };
struct inner {
  short x, y;
};
struct record {
  int8_t tiny;
  uint16_t small;
  int64_t wide;
  uint64_t widest;
  bool flag;
  float single;
  double real;
  enum role role;
  signed three : 3;
  unsigned twenty : 20;
  char name[8];
  unsigned char raw[3];
  const char *text, *no_text;
  struct inner points[2];
  union {
    int whole;
    uint8_t parts[4];
  };
  struct record *next;
};

extern struct record second;
struct record first = {-3, 65535, -9007199254740993, UINT64_MAX, true, 1.5f, -0.25, LEADER, -2, 1000000, "héllo", {1, 2, 255},
                       "te\"xt\n\033[31m", NULL, {{1, -2}, {3, 4}}, {.whole = 0x01020304}, &second};
struct record second = {.role = NEGATIVE, .real = 1.0 / 0.0, .name = {'f', 'u', 'l', 'l', 'n', 'a', 'm', 'e'}, .next = &first};
enum role odd_role = 3;
int grid[2][3] = {{1, 2, 3}, {4, 5, 6}}, index_one = 1, shadowed = 100;
struct record *nobody;
char *wild = (char *)8;
__thread int per_thread = 12;
static long file_local = -7;

int add(int left, int shadowed) {
  struct inner local = {(short)left, (short)shadowed};
  int sum = local.x + local.y; /* adding */
  return sum;
}

int main(void) {
  int total = 0;
  for (int i = 0; i < 5; i++) {
    total = add(total, i); /* calling */
    file_local++;
  }
  close(-1);
  printf("%d\n", total); /* printing */
  return 0;
}
