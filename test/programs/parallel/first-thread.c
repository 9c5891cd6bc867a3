/* Linked into a program, this makes all of it part of the logs of parallel threads. */
#include "../test.h"

static void *nothing(void *unused) { return unused; }

__attribute__((constructor)) static void make_a_thread(void) { join(spawn(nothing, NULL)); }
