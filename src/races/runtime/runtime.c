/*
 * What `friday cc` links into a program. Instrumented code calls these functions, which append to the calling thread's
 * path: the outcomes of its branches, and its library calls. The records go to an area of memory that only a recorder
 * provides (src/agent/record/paths.c), and that threads take in blocks, so no thread waits for another.
 *
 * A replay has no area, and the program must not be able to tell. So these functions change no register, and leave the
 * same bytes on the stack either way. They have a section of their own, in which the recorder rewrites no instruction.
 */
#define _GNU_SOURCE
#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/syscall.h>

#include "layout.h"

#define UNNOTICED __attribute__((no_caller_saved_registers, section(".friday.text")))
#define INLINED static inline __attribute__((always_inline))
#define CORE_MASK ((1U << (STAMP_TIME_SHIFT - STAMP_CORE_SHIFT)) - 1)
#define FIRST_PRIORITY 101

PathsControl friday_control;

/*
 * A word of branch outcomes begins as 1, and is shifted left for each. This one is full, so the next branch asks for a
 * new one.
 */
static const uint64_t full = 1UL << 63;
/* The word to which a branch adds its outcome. */
__thread const volatile uint64_t *friday_branches = &full;
static __thread volatile PathRecord *next;
static __thread uint64_t unrecorded;

INLINED volatile PathRecord *put(uint64_t word, uint64_t stamp) {
  volatile PathRecord *record = next++;
  record->word = word;
  record->stamp = stamp;
  return record;
}

INLINED bool has_room(void) {
  if ((uintptr_t)next % PATHS_BLOCK_SIZE) return true;
  uint64_t *taken = (uint64_t *)friday_control.area;
  if (!taken || *taken > PATHS_AREA_SIZE) return false;
  uint64_t offset = __atomic_fetch_add(taken, PATHS_BLOCK_SIZE, __ATOMIC_RELAXED);
  if (offset >= PATHS_AREA_SIZE) return false;
  next = (PathRecord *)(friday_control.area + offset);
  put(*(uint32_t *)((char *)__builtin_thread_pointer() + friday_control.tid_offset), RECORD_KIND_THREAD);
  return true;
}

INLINED uint64_t stamp(uint64_t kind) {
  uint32_t low, high, core;
  __asm__ volatile("rdtscp" : "=a"(low), "=d"(high), "=c"(core));
  return ((uint64_t)high << 32 | low) << STAMP_TIME_SHIFT | (core & CORE_MASK) << STAMP_CORE_SHIFT | kind;
}

UNNOTICED void friday_path_branches(void) {
  unrecorded = 1;
  friday_branches = has_room() ? &put(1, stamp(RECORD_KIND_BRANCHES))->word : &unrecorded;
}

UNNOTICED void friday_path_value(uint64_t value) {
  if (has_room()) put(value, RECORD_KIND_VALUE);
}

/* The next branch begins a new word, so a call divides the path in two. */
UNNOTICED void friday_path_call(uint64_t class) {
  friday_branches = &full;
  if (has_room()) put(class, stamp(RECORD_KIND_CALL));
}

UNNOTICED void friday_path_result(uint64_t result) {
  if (has_room()) put(result, stamp(RECORD_KIND_RESULT));
}

/*
 * A wait on a condition variable is split into two calls, each after a hook at which a schedule can switch threads.
 * Under a schedule the first unlocks the mutex, and the second locks it again: the schedule knows when the wait ends,
 * which the C library cannot be told.
 */
void friday_cond_begin(pthread_mutex_t *mutex) {
  if (friday_control.is_scheduled) pthread_mutex_unlock(mutex);
}

int friday_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex) {
  return friday_control.is_scheduled ? pthread_mutex_lock(mutex) : pthread_cond_wait(condition, mutex);
}

int friday_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex, const struct timespec *until) {
  if (!friday_control.is_scheduled) return pthread_cond_timedwait(condition, mutex, until);
  pthread_mutex_lock(mutex);
  return (int)friday_control.answer;
}

int friday_cond_clockwait(pthread_cond_t *condition, pthread_mutex_t *mutex, clockid_t clock,
                          const struct timespec *until) {
  if (!friday_control.is_scheduled) return pthread_cond_clockwait(condition, mutex, clock, until);
  pthread_mutex_lock(mutex);
  return (int)friday_control.answer;
}

/* Tells a recorder, by a harmless syscall, where friday_control is, and lists that address in .friday.places too. */
__attribute__((constructor(FIRST_PRIORITY))) static void greet(void) {
  long number = SYS_getppid;
  __asm__ volatile(
      ".pushsection .friday.places,\"R\"\n.quad friday_control\n.long 0, 0, %c4, 0\n.quad 0\n.popsection\nsyscall"
      : "+a"(number)
      : "D"(PATHS_GREETING), "S"(&friday_control), "d"(__builtin_thread_pointer()), "i"(PLACE_KIND_CONTROL)
      : "rcx", "r11", "memory");
}
