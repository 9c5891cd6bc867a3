#include "../test.h"

/* Makes the same calls so often that their instructions are rewritten. One has its number loaded just before it. */
int round_number;
long result;

__asm__(".text; .globl own_call, own_syscall; .type own_call, @function; own_call: .cfi_startproc;"
        "mov $110, %eax; own_syscall: syscall; ret; .cfi_endproc; .size own_call, . - own_call");
long own_call(void);

int main(void) {
  struct timespec now;
  for (round_number = 0; round_number < 100; round_number++) {
    result = own_call();
    CHECK(result == getppid() && clock_gettime(CLOCK_MONOTONIC, &now) == 0);
    dprintf(1, "%ld\n", now.tv_nsec);
  }
}
