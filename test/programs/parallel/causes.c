/*
 * Each scenario fails because of what another thread has written, while a bystander writes next to that, or later. The
 * threads run one after another, so every run is the same. Comments mark the lines that a report has to name.
 */
#include "../test.h"

#include <assert.h>
#include <setjmp.h>

#define OPAQUE __attribute__((noinline))

static void in_thread(void *(*routine)(void *)) { join(spawn(routine, NULL)); }

/* Defines a thread's routine. */
#define ROUTINE(name, ...)          \
  static void *name(void *unused) { \
    __VA_ARGS__;                    \
    return unused;                  \
  }

OPAQUE static void compute(void) {
  for (volatile long i = 0; i < 3000000; i++) continue;
}

_Alignas(8) struct {
  int used, spare;
} pair;
ROUTINE(use, pair.used = 1) /* writes used */
ROUTINE(use_spare, pair.spare = 1)

OPAQUE static void field(void) {
  in_thread(use);
  in_thread(use_spare);
  assert(pair.used == 0); /* reads used */
}

_Alignas(8) char flags[8];
ROUTINE(raise_flag, flags[3] = 1) /* writes flag */
ROUTINE(raise_neighbours, flags[2] = flags[4] = 1)

OPAQUE static void byte(void) {
  in_thread(raise_flag);
  in_thread(raise_neighbours);
  if (flags[3]) { /* reads flag */
    fprintf(stderr, "a flag is up, and %d are spare\n", pair.spare);
    abort();
  }
}

struct {
  unsigned ready : 1, done : 7, other : 8;
} bits;
ROUTINE(set_ready, bits.ready = 1) /* writes bit */

OPAQUE static void bit_field(void) {
  in_thread(set_ready);
  assert(!bits.ready); /* reads bit */
}

/* The counter lies across two pages. */
_Alignas(4096) struct __attribute__((packed)) {
  char head[4093];
  union __attribute__((packed)) {
    long whole;
    char bytes[8];
  };
  char tail[3];
} packet;
ROUTINE(count, packet.whole = 1L << 48) /* writes whole */
ROUTINE(frame, packet.head[4092] = packet.tail[0] = 1)

OPAQUE static void unaligned(void) {
  in_thread(count);
  in_thread(frame);
  assert(packet.bytes[6] == 0); /* reads unaligned */
}

typedef struct {
  long first, second, third, fourth;
} Row;
Row rows[1024], other_rows[1024];
volatile size_t row_count;
ROUTINE(copy_rows, memcpy(rows, other_rows, row_count * sizeof(Row))) /* copies rows */
ROUTINE(change_neighbours, rows[row_count - 1].third = rows[row_count - 1].first = 5)

OPAQUE static void copied(size_t count) {
  row_count = count;
  other_rows[count - 1].second = 7;
  in_thread(copy_rows);
  in_thread(change_neighbours);
  assert(rows[count - 1].second == 0); /* reads row */
}
static void short_copy(void) { copied(2); }
static void long_copy(void) { copied(1000); }

ROUTINE(set_second, rows[0].second = 1) /* writes second */
ROUTINE(set_first, rows[0].first = 1)

OPAQUE static void check_row(const Row *row) { assert(row->second == 0); }

OPAQUE static void snapshot(void) {
  in_thread(set_second);
  in_thread(set_first);
  other_rows[0] = rows[0]; /* takes snapshot */
  check_row(other_rows);
}

int setting = 4, *volatile config = &setting;
volatile long progress;
ROUTINE(drop_config, config = NULL) /* writes config */

OPAQUE static void kept_pointer(void) {
  in_thread(drop_config);
  in_thread(use);
  int *kept = config; /* reads config */
  compute();
  usleep(1000);
  if (pair.used) progress = *kept;
}

static void *drop_config_late(void *unused) {
  while (progress < 100000) progress++;
  config = NULL; /* writes on a busy page */
  return unused;
}

OPAQUE static void busy_page(void) {
  in_thread(drop_config_late);
  progress = *config; /* reads on a busy page */
}

volatile int slots[20000];
ROUTINE(fill_slot, slots[19000] = 1) /* writes slot */

OPAQUE static void late_round(void) {
  in_thread(fill_slot);
  for (int i = 0; i < 20000; i++) assert(slots[i] == 0); /* reads slot */
}

int (*volatile callback)(void) = rand;
ROUTINE(drop_callback, callback = NULL) /* writes callback */

OPAQUE static void bad_call(void) {
  in_thread(drop_callback);
  progress = callback(); /* reads callback */
}

volatile int divisor = 1;
ROUTINE(clear_divisor, divisor = 0) /* writes divisor */

OPAQUE static void division(void) {
  in_thread(clear_divisor);
  progress = 1000 / divisor; /* reads divisor */
}

OPAQUE static int *find_setting(void) {
  if (pair.used) return NULL; /* chooses null */
  compute();
  return config;
}

OPAQUE static void chosen_null(void) {
  in_thread(use);
  in_thread(use_spare);
  progress = *find_setting();
}

OPAQUE static void status(void) {
  in_thread(use);
  in_thread(use_spare);
  exit(pair.used != 0); /* exits */
}

typedef struct {
  long padding[4];
  int *volatile setting;
} Job;
Job *volatile job, *volatile next_job;

static void *replace_job(void *unused) {
  free(job); /* frees job */
  next_job = malloc(sizeof(Job));
  next_job->setting = NULL; /* reuses job */
  return unused;
}

OPAQUE static void freed(void) {
  job = malloc(sizeof(Job));
  job->setting = &setting;
  in_thread(replace_job);
  progress = *job->setting; /* reads job */
}

ROUTINE(drop_job, free(job)) /* unmaps job */

OPAQUE static void unmapped(void) {
  job = malloc(1 << 20);
  in_thread(drop_job);
  progress = job->padding[0];
}

OPAQUE static void too_early(void) {
  in_thread(use);
  if (pair.used) progress = job->padding[0]; /* reads too early */
}

static sigjmp_buf recovery;
static void recover(int signal) { siglongjmp(recovery, signal); }

OPAQUE static void recovered(void) {
  in_thread(use);
  in_thread(drop_config);
  signal(SIGSEGV, recover);
  if (!sigsetjmp(recovery, true)) progress = *config;
  if (pair.used) abort(); /* reads after a fault */
}

OPAQUE static void unrelated(void) {
  in_thread(use);
  progress = pair.used;
  abort();
}

#define SCENARIO(name) {#name, name}

int main(int count, char **arguments) {
  const struct {
    const char *name;
    void (*run)(void);
  } scenarios[] = {
      SCENARIO(field),      SCENARIO(byte),     SCENARIO(unaligned),    SCENARIO(short_copy),
      SCENARIO(long_copy),  SCENARIO(snapshot), SCENARIO(kept_pointer), SCENARIO(busy_page),
      SCENARIO(late_round), SCENARIO(bad_call), SCENARIO(division),     SCENARIO(chosen_null),
      SCENARIO(status),     SCENARIO(freed),    SCENARIO(unmapped),     SCENARIO(too_early),
      SCENARIO(unrelated),  SCENARIO(bit_field), SCENARIO(recovered),
  };
  for (size_t i = 0; count > 1 && i < sizeof scenarios / sizeof *scenarios; i++)
    if (strcmp(arguments[1], scenarios[i].name) == 0) scenarios[i].run();
}
