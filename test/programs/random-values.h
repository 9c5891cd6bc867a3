/* What the programs of test/helpers/random-types.ts share: random values, and the printing of each leaf as JSON. */
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#ifdef __cplusplus
#include <array>
#include <atomic>
#include <bitset>
#include <deque>
#include <forward_list>
#include <list>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <tuple>
#include <unordered_map>
#include <unordered_set>
#include <variant>
#include <vector>
#endif

#define OPAQUE static __attribute__((noinline, unused))
#define COUNT(array) (sizeof(array) / sizeof *(array))
#define MAX_SAFE_INTEGER 9007199254740991

static uint64_t state = SEED;

OPAQUE unsigned below(unsigned limit) {
  state = state * 6364136223846793005UL + 1442695040888963407UL;
  return (state >> 33) % limit;
}

/* The compiler must take it that this reads and writes the object. */
OPAQUE void escape(const volatile void *object) { __asm__ volatile("" : : "r"(object) : "memory"); }

OPAQUE void fill_bytes(void *object, size_t size) {
  static const unsigned char edges[] = {0, 0, 0xff, 0xff, 1, 0x80, 0x7f};
  for (size_t i = 0; i < size; i++)
    ((unsigned char *)object)[i] = below(2) ? edges[below(COUNT(edges))] : below(256);
}

OPAQUE unsigned __int128 any_integer(void) {
  unsigned __int128 number;
  fill_bytes(&number, sizeof number);
  if (below(2))
    return number;
  number = ((unsigned __int128)1 << (below(2) ? 53 : below(128))) + below(3) - 1;
  return below(2) ? number : -number;
}

OPAQUE double any_double(void) {
  static const double edges[] = {0.0, -0.0, 1, 0.1, 5e-324, 1e308, 0x1p53, __builtin_inf(), -__builtin_inf(),
                                 __builtin_nan("")};
  double number;
  fill_bytes(&number, sizeof number);
  return below(2) ? number : edges[below(COUNT(edges))];
}

/* Pieces of UTF-8, well-formed and not, with NULs between. Some texts are longer than GDB would print. */
OPAQUE char *any_text(size_t *length) {
  static const char *const pieces[] = {"a",    "\"",   "\\",       "\n",       "é",            "€",
                                       "😀",   "\x80", "\xff",     "\xc0\x80", "\xed\xb2\x80", "\xef\xbf\xbd",
                                       "\xe2", "\x1b", "\xf0\x9f", "",         "\xef\xbb\xbf", "\xf4\x90\x80\x80"};
  size_t count = below(8) ? below(6) : 300, at = 0;
  char *text = (char *)calloc(4 * count + 1, 1);
  while (count--) {
    const char *piece = pieces[below(COUNT(pieces))];
    strcpy(text + at, piece);
    at += *piece ? strlen(piece) : 1;
  }
  if (length)
    *length = at;
  return text;
}

OPAQUE void fill_text(char *array, size_t size) {
  size_t length;
  const char *text = any_text(&length);
  fill_bytes(array, size);
  memcpy(array, text, length < size ? length + 1 : size);
}

OPAQUE void put(const char *json) { fputs(json, stdout); }

OPAQUE void put_digits(unsigned __int128 number) {
  if (number > 9)
    put_digits(number / 10);
  putchar('0' + number % 10);
}

OPAQUE void put_integer(bool is_negative, unsigned __int128 bits) {
  unsigned __int128 magnitude = is_negative ? -bits : bits;
  put(is_negative ? "\"-" : "\"");
  put_digits(magnitude);
  put(magnitude > MAX_SAFE_INTEGER ? "n\"" : "\"");
}

OPAQUE void put_double(double number) {
  uint64_t bits;
  memcpy(&bits, &number, sizeof bits);
  if (number != number)
    put("\"NaN\"");
  else if (__builtin_fabs(number) <= MAX_SAFE_INTEGER && number == (int64_t)number && bits != 1UL << 63)
    printf("\"%ld\"", (int64_t)number);
  else
    printf("\"float %lx\"", bits);
}

#define PUT_FLOAT(x) ((x) != (x) || (double)(x) == (x) ? put_double(x) : put("\"inexact\""))

OPAQUE void put_hex(const char *kind, const void *bytes, size_t size) {
  printf("\"%s ", kind);
  for (size_t i = 0; i < size; i++)
    printf("%02x", ((const unsigned char *)bytes)[i]);
  put("\"");
}

OPAQUE void put_string(const char *text, size_t most) {
  if (text)
    put_hex("string", text, strnlen(text, most));
  else
    put("null");
}

OPAQUE void put_bool(unsigned char byte) {
  if (byte > 1)
    put_integer(false, byte);
  else
    put(byte ? "true" : "false");
}
