/* For the names in /proc. Each that appends returns the new end, and writes no NUL. */
#pragma once
#include "common/base.h"

static inline char *append_text(char *to, const char *text) {
  return (char *)memcpy(to, text, strlen(text)) + strlen(text);
}

static inline char *append_decimal(char *to, u32 number) {
  if (number >= 10) to = append_decimal(to, number / 10);
  *to = (char)('0' + number % 10);
  return to + 1;
}

#define DESCRIPTOR_LINK_SIZE sizeof "thread-self/fd/2147483647"
static inline char *append_descriptor_link(char *to, int fd) {
  return append_decimal(append_text(to, "thread-self/fd/"), (u32)fd);
}

/* Moves `text` past the digits. */
static inline u64 parse_decimal(const char **text) {
  u64 number = 0;
  for (; **text >= '0' && **text <= '9'; ++*text) number = number * 10 + (u64)(**text - '0');
  return number;
}
