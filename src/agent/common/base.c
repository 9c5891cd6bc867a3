/* The few functions of a libc that the agent needs, and its memory. */
#include "common/base.h"

/* `rep movsb` and `rep stosb` take as long to start as a loop takes for this many bytes. */
#define SHORT 192

static bool is_few_words(size_t size) { return size <= SHORT && size % sizeof(u64) == 0; }

void *memcpy(void *to, const void *from, size_t size) {
  void *cursor = to;
  if (is_few_words(size)) {
    for (size_t i = 0; i < size / sizeof(u64); i++) ((volatile u64 *)to)[i] = ((const u64 *)from)[i];
    return to;
  }
  __asm__ volatile("rep movsb" : "+D"(cursor), "+S"(from), "+c"(size) : : "memory");
  return to;
}

void *memmove(void *to, const void *from, size_t size) {
  if ((u64)to - (u64)from >= size) return memcpy(to, from, size);
  volatile u8 *target = to; /* Volatile, or the compiler makes this loop a call to memmove. */
  for (; size >= sizeof(u64); size -= sizeof(u64))
    ((volatile u64 *)(target + size))[-1] = ((const u64 *)((const u8 *)from + size))[-1];
  while (size--) target[size] = ((const u8 *)from)[size];
  return to;
}

void *memset(void *to, int byte, size_t size) {
  void *cursor = to;
  if (!byte && is_few_words(size)) {
    for (size_t i = 0; i < size / sizeof(u64); i++) ((volatile u64 *)to)[i] = 0;
    return to;
  }
  __asm__ volatile("rep stosb" : "+D"(cursor), "+c"(size) : "a"(byte) : "memory");
  return to;
}

#define CACHE_LINE 64

static bool are_lines_equal(const u64 *left, const u64 *right) {
  u64 difference = 0;
#pragma GCC unroll 8
  for (size_t i = 0; i < CACHE_LINE / sizeof(u64); i++) difference |= left[i] ^ right[i];
  return difference == 0;
}

int memcmp(const void *a, const void *b, size_t size) {
  const u8 *left = a, *right = b;
  size_t i = 0;
  while (i + CACHE_LINE <= size && are_lines_equal((const u64 *)(left + i), (const u64 *)(right + i))) i += CACHE_LINE;
  while (i + sizeof(u64) <= size && *(const u64 *)(left + i) == *(const u64 *)(right + i)) i += sizeof(u64);
  for (; i < size; i++)
    if (left[i] != right[i]) return left[i] - right[i];
  return 0;
}

size_t strlen(const char *text) {
  const volatile char *end = text;
  while (*end) end++;
  return (size_t)(end - text);
}

#define ARENA_STEP (64 * 1024UL)

static i64 map_arena(enum Arena arena, u64 size) {
  static u64 sizes[ARENA_LOG];
  if (size <= sizes[arena]) return 0;
  u64 extra = page_up(max(size - sizes[arena], max(sizes[arena] / 2, ARENA_STEP)));
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED;
  i64 result = sys(SYS_mmap, (u8 *)arena_address(arena) + sizes[arena], extra, PROT_READ | PROT_WRITE, flags, -1);
  if (!failed(result)) sizes[arena] += extra;
  return result;
}

void *arena_grow(enum Arena arena, u64 size) {
  must(map_arena(arena, size), "allocate memory");
  return arena_address(arena);
}

bool arena_try_to_grow(enum Arena arena, u64 size) { return !failed(map_arena(arena, size)); }

u64 readable_prefix(u64 address, u64 size) {
  u8 byte;
  for (u64 done = 0; done < size; done = page_down(address + done) + PAGE_SIZE - address)
    if (!peek(&byte, address + done, 1)) return done;
  return size;
}

u64 readable_string_length(u64 address) {
  u64 length = 0;
  while (length < MAX_PATH) {
    u64 end = length + readable_prefix(address + length, PAGE_SIZE - (address + length) % PAGE_SIZE);
    if (end == length) break;
    for (; length < end; length++)
      if (!((const char *)address)[length]) return length;
  }
  return min(length, MAX_PATH);
}
