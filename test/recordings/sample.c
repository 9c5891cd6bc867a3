/*
 * The program in the recordings beside this file. It has no libc, so that they are small and replay on any processor:
 *   cc -g -nostdlib -static -fno-stack-protector -ffile-prefix-map=$PWD=. -o sample sample.c
 *   env -i node friday.js record -o version-N -- ./sample
 * It makes every kind of event: a signal, a thread, a spin wait, shared memory, a fork, a message and an exec.
 */
#include <asm/unistd.h>

enum { SIGUSR1 = 10, SA_RESTORER = 0x04000000, READ_WRITE = 3, SHARED_ANONYMOUS = 0x21, THREAD_FLAGS = 0x10f00 };

long stamp, received, signals;
volatile long *shared, thread_done;
static char thread_stack[4096] __attribute__((aligned(16)));

static long call(long number, long a, long b, long c, long d) {
  register long r10 __asm__("r10") = d, r8 __asm__("r8") = -1, r9 __asm__("r9") = 0;
  __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9) : "rcx", "r11", "memory");
  return number;
}

static void on_signal(void) { signals++; }

void run_thread(void) {
  thread_done = 1;
  call(__NR_exit, 0, 0, 0, 0);
}

void run(long argc) {
  extern void restore(void), start_thread(long flags, char *stack);
  stamp = (long)__builtin_ia32_rdtsc() & 0xffff;
  if (argc > 1) call(__NR_exit_group, 7, 0, 0, 0);
  call(__NR_rt_sigaction, SIGUSR1, (long)(long[]){(long)on_signal, SA_RESTORER, (long)restore, 0}, 0, 8);
  call(__NR_kill, call(__NR_getpid, 0, 0, 0, 0), SIGUSR1, 0, 0);
  start_thread(THREAD_FLAGS, thread_stack + sizeof thread_stack);
  while (!thread_done) __builtin_ia32_pause();

  int ends[2];
  call(__NR_pipe, (long)ends, 0, 0, 0);
  shared = (long *)call(__NR_mmap, 0, 4096, READ_WRITE, SHARED_ANONYMOUS);
  if (call(__NR_fork, 0, 0, 0, 0) == 0) {
    *shared = stamp + 1;
    call(__NR_write, ends[1], (long)&stamp, sizeof stamp, 0);
    call(__NR_execve, (long)"sample", (long)(char *[]){"sample", "again", 0}, 0, 0);
  }
  call(__NR_read, ends[0], (long)&received, sizeof received, 0);
  call(__NR_wait4, -1, 0, 0, 0);
  call(__NR_exit_group, *shared - received - 1, 0, 0, 0);
}

__asm__(".globl _start; _start: mov (%rsp), %rdi; call run\n"
        "restore: mov $15, %eax; syscall\n"
        "start_thread: mov $56, %eax; syscall; test %eax, %eax; jnz 1f; call run_thread; 1: ret");
