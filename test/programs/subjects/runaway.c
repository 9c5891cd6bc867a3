#include "../test.h"

/*
 * runaway FILE. Calls the kernel directly, through the agent's own code, as a program that had run off its log might.
 * The recorder does not see these calls, so replay makes them again. The kernel's answers stay in `results`.
 */
#define AGENT_TEXT 0x680000001000
long results[3];

static long direct(long number, long a, long b) {
  const char *site = memmem((void *)AGENT_TEXT, 65536, "\x31\xc9\x0f\x05\xc3", 5);
  __asm__ volatile("sub $128, %%rsp; call *%3; add $128, %%rsp"
                   : "+a"(number)
                   : "D"(a), "S"(b), "r"(site), "d"(0)
                   : "rcx", "r11", "memory");
  return number;
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  results[0] = direct(SYS_socket, AF_INET, SOCK_DGRAM);
  results[1] = direct(SYS_open, (long)argv[1], O_WRONLY | O_TRUNC);
  results[2] = direct(SYS_mkdir, (long)argv[1], 0700);
  _exit(0);
}
