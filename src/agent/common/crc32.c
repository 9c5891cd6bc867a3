/* CRC-32, eight bytes at a time: table[k] gives the effect of a byte that has k more bytes after it. */
#include <cpuid.h>

#include "common/base.h"

#define POLYNOMIAL 0xedb88320U
#define WORD_SIZE 8
/* Long messages are first folded down to this many bytes, by carry-less multiplication. */
#define FOLD 64
#define MIN_FOLDED 1024

void crc32_fold(u8 *state, const u8 *bytes, u64 size);

static u32 table[WORD_SIZE][256];
static bool can_fold;

static void fill_table(void) {
  u32 eax, ebx, features, edx;
  __cpuid(1, eax, ebx, features, edx);
  can_fold = features & bit_PCLMUL;
  for (u32 byte = 0; byte < 256; byte++) {
    u32 crc = byte;
    for (int k = 0; k < WORD_SIZE; k++) {
      for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? POLYNOMIAL : 0);
      table[k][byte] = crc;
    }
  }
}

u32 crc32(u32 crc, const void *data, u64 size) {
  if (!table[0][1]) fill_table();
  const u8 *bytes = data;
  if (size >= MIN_FOLDED && can_fold) {
    u8 state[FOLD];
    memcpy(state, bytes, FOLD);
    *(u32 *)state ^= ~crc;
    crc32_fold(state, bytes + FOLD, size / FOLD * FOLD - FOLD);
    return crc32(crc32(~0U, state, FOLD), bytes + size / FOLD * FOLD, size % FOLD);
  }
  crc = ~crc;
  for (; size >= WORD_SIZE; size -= WORD_SIZE, bytes += WORD_SIZE) {
    u64 word = *(const u64 *)bytes ^ crc;
    crc = 0;
#pragma GCC unroll 8
    for (int k = 0; k < WORD_SIZE; k++) crc ^= table[WORD_SIZE - 1 - k][(u8)(word >> 8 * k)];
  }
  while (size--) crc = crc >> 8 ^ table[0][(u8)(crc ^ *bytes++)];
  return ~crc;
}
