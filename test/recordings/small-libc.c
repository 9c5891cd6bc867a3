/*
 * Just enough of a C library for examples/races/dekker.c, so that the recording in version 3 holds no other code:
 *
 *   cc -O1 -fno-builtin -fno-stack-protector -c small-libc.c
 *   friday cc -g -O0 -static -nostdlib -o dekker dekker.c small-libc.o
 *   env -i node friday.js record -o version-3 --threads parallel --paths software --until-failure 300 -- ./dekker
 *   node friday.js reconstruct version-3 --method solve
 */
#include <elf.h>
#include <stddef.h>
#include <sys/syscall.h>

enum { SIGABRT = 6, SET_FS = 0x1002, THREAD_FLAGS = 0x3d0f00, STACK_WORDS = 4096 };

typedef struct {
  char variables[256];
  void *self;
  volatile int id;
  void *(*start)(void *), *argument;
} Thread;

extern Elf64_Ehdr __ehdr_start;
extern void (*__init_array_start[])(void);
int main(void);

static _Alignas(64) Thread threads[2];
static _Alignas(64) long stack[STACK_WORDS];

static long call(long number, long a, long b, long c) {
  register long none __asm__("r10") = 0;
  __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c), "r"(none) : "rcx", "r11", "memory");
  return number;
}

static void *prepare(Thread *thread) {
  const Elf64_Phdr *segment = (void *)((char *)&__ehdr_start + __ehdr_start.e_phoff);
  while (segment->p_type != PT_TLS) segment++;
  for (size_t i = 0; i < segment->p_filesz; i++) ((char *)&thread->self - segment->p_memsz)[i] = ((char *)segment->p_vaddr)[i];
  return thread->self = &thread->self;
}

__attribute__((force_align_arg_pointer)) void _start(void) {
  call(SYS_arch_prctl, SET_FS, (long)prepare(&threads[0]), 0);
  threads[0].id = call(SYS_set_tid_address, (long)&threads[0].id, 0, 0);
  __init_array_start[0]();
  call(SYS_exit_group, main(), 0, 0);
}

__attribute__((used)) static void run_thread(void) {
  threads[1].start(threads[1].argument);
  call(SYS_exit, 0, 0, 0);
}

int pthread_create(Thread **handle, void *unused, void *(*start)(void *), void *argument) {
  Thread *thread = *handle = &threads[1];
  thread->start = start, thread->argument = argument, unused = prepare(thread);
  call(SYS_sched_yield, 0, 0, 0); /* Like any C library, it makes some call of its own first. */
  register volatile int *cleared __asm__("r10") = &thread->id;
  register void *pointer __asm__("r8") = unused;
  long number = SYS_clone;
  __asm__ volatile("syscall; test %%eax, %%eax; jnz 1f; call run_thread; 1:"
                   : "+a"(number)
                   : "D"(THREAD_FLAGS), "S"(stack + STACK_WORDS), "d"(&thread->id), "r"(cleared), "r"(pointer)
                   : "rcx", "r11", "memory");
  return 0;
}

int pthread_join(Thread *thread) {
  for (int id; (id = thread->id);) call(SYS_futex, (long)&thread->id, 0, id);
  return 0;
}

void __assert_fail(void) { call(SYS_tgkill, threads[0].id, threads[0].id, SIGABRT); }

void *memset(char *to, int byte, size_t size) {
  while (size-- > 0) to[size] = byte;
  return to;
}

/* The runtime of friday cc names these, and the program does not call them. */
void pthread_mutex_lock(void) {}
void pthread_mutex_unlock(void) {}
void pthread_cond_wait(void) {}
void pthread_cond_timedwait(void) {}
