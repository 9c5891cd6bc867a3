/* What every part of the agent needs, in place of a libc. System headers give types and constants only. */
#pragma once

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "layout.h"

#pragma GCC visibility push(hidden)

typedef uint8_t u8;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int64_t i64;

#define NORETURN __attribute__((noreturn))
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define MAX_ERRNO 4095
#define USER_SPACE_END 0x7ffffffff000UL
#define MAX_PATH 4096

static inline u64 min(u64 a, u64 b) { return a < b ? a : b; }
static inline u64 max(u64 a, u64 b) { return a > b ? a : b; }
static inline u64 page_down(u64 address) { return address & -PAGE_SIZE; }
static inline u64 page_up(u64 address) { return page_down(address + PAGE_SIZE - 1); }
static inline u64 align8(u64 size) { return (size + 7) & -8UL; }
static inline bool failed(i64 result) { return result < 0 && result >= -MAX_ERRNO; }

/*
 * Binary search: the first element from `from` up to `to` for which `holds`, an expression of the pointer `it`, is
 * true. It must be true of all later elements too.
 */
#define FIRST_WHERE(from, to, holds)            \
  ({                                            \
    typeof(from) low = (from), high = (to);     \
    while (low < high) {                        \
      typeof(low) it = low + (high - low) / 2;  \
      if (holds) high = it;                     \
      else low = it + 1;                        \
    }                                           \
    low;                                        \
  })

static inline i64 raw_syscall(u64 number, u64 a, u64 b, u64 c, u64 d, u64 e, u64 f) {
  register u64 r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = f;
  __asm__ volatile("syscall"
                   : "+a"(number)
                   : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                   : "rcx", "r11", "memory");
  return (i64)number;
}

#define SYS_PADDED(number, a, b, c, d, e, f, ...) \
  raw_syscall(number, (u64)(a), (u64)(b), (u64)(c), (u64)(d), (u64)(e), (u64)(f))
/* sys(SYS_read, fd, buffer, size) returns the result, or minus the errno. */
#define sys(...) SYS_PADDED(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)

void *memcpy(void *to, const void *from, size_t size);
void *memmove(void *to, const void *from, size_t size);
void *memset(void *to, int byte, size_t size);
int memcmp(const void *a, const void *b, size_t size);
size_t strlen(const char *text);
static inline bool strings_equal(const char *a, const char *b) { return memcmp(a, b, strlen(a) + 1) == 0; }
static inline const char *next_string(const char *text) { return text + strlen(text) + 1; }

/* Tells the parent process what could not be done, and exits. `error` is a negative errno, or zero. */
NORETURN void fatal(const char *what, i64 error);

static inline i64 must(i64 result, const char *what) {
  if (failed(result)) fatal(what, result);
  return result;
}

static inline bool overlaps(u64 address, u64 size, u64 start, u64 end) {
  return address < end && start < address + size;
}

/* The CRC-32 of zlib. Start from zero, and pass the result back in to go on. */
u32 crc32(u32 crc, const void *data, u64 size);

/*
 * The agent has no malloc. Each of its growing arrays has an arena: a fixed address of its own, far from the next, so
 * that nothing moves when it grows.
 */
enum Arena {
  ARENA_INBOX,
  ARENA_REGIONS,
  ARENA_SITES,
  ARENA_CHANNELS,
  ARENA_FILTERS,
  ARENA_WATCH_INDEX,
  ARENA_WATCH_PAGES,
  ARENA_THREADS,
  ARENA_ARGUMENTS,
  ARENA_UNDO,
  ARENA_SHARED_COPY,
  ARENA_SHARED_EXTENTS,
  ARENA_CANDIDATES,
  ARENA_MARKS,
  ARENA_TRACED_PAGES,
  ARENA_TRACE,
  ARENA_OUTSIDE_WRITES,
  ARENA_PAGE_COPIES,
  ARENA_DIRTY_PAGES,
  ARENA_STATE,
  /* The rest are mapped by their users. */
  ARENA_TURN,
  ARENA_ALIASES,
  ARENA_SHARED_FILES,
  ARENA_VFORK,
  ARENA_PATHS,
  ARENA_LOG_HEADER,
  ARENA_LOG, /* It takes all the room up to THREAD_AREA. */
};
#define THREAD_AREA (AGENT_BASE + (2UL << 40))
#define ARENA_SPACING (1UL << 36)
static inline void *arena_address(enum Arena arena) { return (void *)(AGENT_BASE + (arena + 1) * ARENA_SPACING); }
/* Makes at least `size` bytes usable. New bytes are zero. */
void *arena_grow(enum Arena arena, u64 size);
/* For what the agent can do without. It fails if the program has used up its limit of memory. */
bool arena_try_to_grow(enum Arena arena, u64 size);

/* Copies from or to addresses that the program chose, which may be bad. A fault makes these return false. */
bool guarded_copy(void *to, const void *from, u64 size);
static inline bool peek(void *to, u64 from, u64 size) { return guarded_copy(to, (const void *)from, size); }
static inline bool poke(u64 to, const void *from, u64 size) { return guarded_copy((void *)to, from, size); }
/* How many of these bytes can be read before the first fault. */
u64 readable_prefix(u64 address, u64 size);
/* The length of the string at `address`, as far as it is readable, up to MAX_PATH. */
u64 readable_string_length(u64 address);
