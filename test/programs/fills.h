/* Calls that fill a guarded buffer, which they know as `out`. */
#pragma once
#include "test.h"

#define FILLS(size, call)      \
  do {                         \
    void *out = guarded(size); \
    CHECK((call) != -1);       \
    dump(out, size);           \
  } while (0)

/* For what this kernel, this file system or this user may lack. */
#define MAY_FILL(size, call)                                                                                   \
  do {                                                                                                         \
    void *out = guarded(size);                                                                                 \
    CHECK((call) != -1 || errno == ENOSYS || errno == EINVAL || errno == EOPNOTSUPP || errno == EPERM);        \
    dump(out, size);                                                                                           \
  } while (0)

static inline void *holding(void *out, const void *start, size_t size) { return memcpy(out, start, size); }
#define HOLDING(...) holding(out, &(__VA_ARGS__), sizeof(__VA_ARGS__))

/* Whatever the call gives, which depends on the kernel. The output says what that was. */
#define TRY(size, call)                                                      \
  do {                                                                       \
    void *out = guarded(size);                                               \
    printf("%s: %s ", #call, (call) == -1 ? strerrorname_np(errno) : "made"); \
    dump(out, size);                                                         \
  } while (0)
