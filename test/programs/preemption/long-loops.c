/* `long-loops KIND`: one thread computes in one slice, for a few seconds. `rounds` says how far it has got. */
#include "../test.h"

volatile long rounds;

int main(int argc, char **argv) {
  CHECK(argc == 2);
  long limit = strcmp(argv[1], "nested") == 0 ? 10000000 : 10000000000;
  if (strcmp(argv[1], "nested") == 0)
    /* As in an interpreter, the registers come back to the same values, and only memory tells the rounds apart. */
    __asm__ volatile("1: mov $1000, %%ecx; 2: sub $1, %%ecx; nopl 0(%%rax); jnz 2b; incq %0; cmp %1, %0; jb 1b"
                     : "+m"(rounds)
                     : "r"(limit)
                     : "rcx");
  else
    while (rounds < limit) rounds++;
}
