/*
 * The program in version-2, which is built like sample.c:
 *   env -i node friday.js record -o version-2 --threads parallel --until-failure 100 -- ./parallel
 *   node friday.js reconstruct version-2
 * Its two threads lose an update, which takes a preemption. It also has a signal, a spin wait, a fork and a crash.
 */
#include <asm/unistd.h>

enum { SIGUSR1 = 10, SA_RESTORER = 0x04000000, THREAD_FLAGS = 0x10f00, WORK = 3000000 };

long received, signals;
volatile long counter, thread_done;
static char thread_stack[4096] __attribute__((aligned(16)));

static long call(long number, long a, long b, long c) {
  register long r10 __asm__("r10") = sizeof(long);
  __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c), "r"(r10) : "rcx", "r11", "memory");
  return number;
}

static void on_signal(void) { signals++; }

static void add_one(void) {
  long old = counter;
  for (volatile long i = 0; i < WORK; i++) continue;
  counter = old + 1;
}

void run_thread(void) {
  add_one();
  thread_done = 1;
  call(__NR_exit, 0, 0, 0);
}

void run(void) {
  extern void restore(void), start_thread(long flags, char *stack);
  start_thread(THREAD_FLAGS, thread_stack + sizeof thread_stack);
  add_one();
  while (!thread_done) __builtin_ia32_pause();
  call(__NR_rt_sigaction, SIGUSR1, (long)(long[]){(long)on_signal, SA_RESTORER, (long)restore, 0}, 0);
  call(__NR_tkill, call(__NR_gettid, 0, 0, 0), SIGUSR1, 0);

  int ends[2];
  call(__NR_pipe, (long)ends, 0, 0);
  if (call(__NR_fork, 0, 0, 0) == 0) call(__NR_exit_group, call(__NR_write, ends[1], (long)&counter, sizeof counter) < 0, 0, 0);
  call(__NR_read, ends[0], (long)&received, sizeof received);
  call(__NR_exit_group, counter == 2 ? 0 : *(volatile int *)0, 0, 0);
}

__asm__(".globl _start; _start: call run\n"
        "restore: mov $15, %eax; syscall\n"
        "start_thread: mov $56, %eax; syscall; test %eax, %eax; jnz 1f; call run_thread; 1: ret");
