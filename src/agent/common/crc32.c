/* CRC-32, eight bytes at a time: table[k] gives the effect of a byte that has k more bytes after it. */
#include "common/base.h"

#define POLYNOMIAL 0xedb88320U
#define STRIDE 8

static u32 table[STRIDE][256];

static void fill_table(void) {
  for (u32 byte = 0; byte < 256; byte++) {
    u32 crc = byte;
    for (int k = 0; k < STRIDE; k++) {
      for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? POLYNOMIAL : 0);
      table[k][byte] = crc;
    }
  }
}

u32 crc32(u32 crc, const void *data, u64 size) {
  if (!table[0][1]) fill_table();
  const u8 *bytes = data;
  crc = ~crc;
  for (; size >= STRIDE; size -= STRIDE, bytes += STRIDE) {
    u64 word = *(const u64 *)bytes ^ crc;
    crc = 0;
#pragma GCC unroll 8
    for (int k = 0; k < STRIDE; k++) crc ^= table[STRIDE - 1 - k][(u8)(word >> 8 * k)];
  }
  while (size--) crc = crc >> 8 ^ table[0][(u8)(crc ^ *bytes++)];
  return ~crc;
}
