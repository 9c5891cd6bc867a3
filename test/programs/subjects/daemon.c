#include "../test.h"

int answer;

/* Leaves its parent behind, and goes on when a line comes through the named pipe. */
int main(int argc, char **argv) {
  CHECK(argc == 2 && daemon(1, 0) == 0);
  char byte;
  CHECK(read(open(argv[1], O_RDONLY), &byte, 1) == 1);
  answer = WEXITSTATUS(system("exit 42"));
}
