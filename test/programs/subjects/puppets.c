#include "../test.h"

/*
 * puppets SCRIPT... forks a child for each script, and waits for them. A script is steps of a letter and a digit:
 * x3 and y3 set a variable, s3 sends to child 3, and r3 receives from it. Children count from 0.
 */
enum { MAX_CHILDREN = 10 };
int x, y;
static int pipes[MAX_CHILDREN][MAX_CHILDREN][2];

static void play(int self, const char *script) {
  for (char byte = 0; *script; script += 2) {
    int digit = script[1] - '0';
    if (*script == 'x') x = digit;
    if (*script == 'y') y = digit;
    if (*script == 's') CHECK(write(pipes[self][digit][1], &byte, 1) == 1);
    if (*script == 'r') CHECK(read(pipes[digit][self][0], &byte, 1) == 1);
  }
}

int main(int argc, char **argv) {
  int count = argc - 1;
  CHECK(count <= MAX_CHILDREN);
  for (int from = 0; from < count; from++)
    for (int to = 0; to < count; to++) CHECK(pipe(pipes[from][to]) == 0);
  for (int i = 0; i < count; i++)
    if (fork() == 0) {
      play(i, argv[i + 1]);
      _exit(0);
    }
  for (int status; count-- > 0;) CHECK(wait(&status) > 0 && status == 0);
}
