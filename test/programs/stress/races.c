/*
 * `races SEED LENGTH`: threads race through loops of many kinds, in an order and with sizes that come from the seed,
 * for a few times LENGTH milliseconds. What it prints depends on where each was interrupted.
 */
#include <emmintrin.h>

#include "../test.h"

enum { THREADS = 3, BUFFER_SIZE = 1 << 18 };

static volatile uint64_t shared, mark, seen_by_handler;
static volatile double shared_real;
static unsigned char buffer[BUFFER_SIZE];
static pthread_barrier_t start;
static long length;

typedef struct {
  uint64_t random, signature;
  unsigned char copy[BUFFER_SIZE];
} Racer;

static uint64_t mix(uint64_t hash, uint64_t value) {
  hash = (hash ^ value) * 0x9e3779b97f4a7c15;
  return hash ^ hash >> 29;
}

static uint64_t below(Racer *racer, uint64_t limit) { return (racer->random = mix(racer->random, 1)) % limit; }

/* Each loop takes `turns` times a few nanoseconds. */

static void lost_updates(Racer *racer, long turns) {
  for (long i = 0; i < turns; i++) shared = mix(shared, racer->signature + i);
}

/* No instruction here has room for a jump of 5 bytes. */
static void short_instructions(Racer *racer, long turns) {
  uint32_t sum = 0;
  __asm__ volatile(
      "1: add (%%rdi), %%eax\n"
      "rol %%eax\n"
      "incl (%%rdi)\n"
      "dec %%ecx\n"
      "jnz 1b"
      : "+a"(sum), "+c"(turns)
      : "D"(&shared)
      : "memory", "cc");
  racer->signature += sum;
}

/* Only a vector register tells one turn from the next. */
static void vector_counter(Racer *racer, long turns) {
  __m128d sums = _mm_set_pd(0, 1), step = _mm_set_pd(1, 0.5);
  for (double end = turns / 2; _mm_cvtsd_f64(sums) < end;)
    sums = _mm_add_pd(sums, _mm_mul_pd(step, _mm_set_pd(shared_real, 1)));
  shared_real = (uint64_t)sums[1] % 1000 + below(racer, 1000) / 7.0;
  racer->signature += (uint64_t)sums[1];
}

static void x87_arithmetic(Racer *racer, long turns) {
  long double sum = 0;
  for (long i = 0; i < turns / 4; i++) {
    sum += shared_real / 3.0L;
    shared_real = i % 1000;
  }
  racer->signature += (uint64_t)sum;
}

/* A copy that is interrupted half way is torn, and so is what the others copy meanwhile. */
static void copies(Racer *racer, long turns, void *(*copy)(void *, const void *, size_t)) {
  for (long i = 0; i <= turns / 8000; i++) {
    size_t size = BUFFER_SIZE - below(racer, BUFFER_SIZE / 2);
    copy(racer->copy, buffer, size);
    for (size_t at = 0; at < size; at += 509) racer->signature = racer->signature * 31 + racer->copy[at];
    memset(racer->copy, below(racer, 256), size);
    copy(buffer + below(racer, BUFFER_SIZE - size + 1), racer->copy, size);
  }
}

static void *rep_movsb(void *to, const void *from, size_t size) {
  void *end = to;
  __asm__ volatile("rep movsb" : "+D"(end), "+S"(from), "+c"(size) : : "memory");
  return to;
}

static void string_copies(Racer *racer, long turns) { copies(racer, turns, rep_movsb); }
static void library_copies(Racer *racer, long turns) { copies(racer, turns, memcpy); }

__attribute__((noinline)) static uint64_t descend(int depth) {
  if (depth == 0) return shared++;
  uint64_t left = descend(depth - 1);
  return mix(left, descend(depth - 1));
}

static void recursion(Racer *racer, long turns) { racer->signature += descend(62 - __builtin_clzl(turns)); }

/* The registers are the same in every turn. */
static void counter_in_memory(Racer *racer, long turns) {
  (void)racer;
  __asm__ volatile(
      "1: addq $3, %[shared]\n"
      "decq %[turns]\n"
      "jnz 1b"
      : [turns] "+m"(turns), [shared] "+m"(shared)
      :
      : "cc");
}

/*
 * The inner loop goes through the same registers each time, and does not touch the words that tell those times apart.
 */
static void outer_counter_in_heap(Racer *racer, long turns) {
  long inner = 2L << below(racer, 15), *outer = malloc(sizeof *outer);
  *outer = 2 + 4 * turns / inner;
  __asm__ volatile(
      "1: mov %[inner], %%rcx\n"
      "2: mov %%rcx, %[mark]\n"
      "dec %%rcx\n"
      "jnz 2b\n"
      "incq %[shared]\n"
      "decq %[outer]\n"
      "jnz 1b"
      : [outer] "+m"(*outer), [shared] "+m"(shared), [mark] "=m"(mark)
      : [inner] "r"(inner)
      : "rcx", "cc");
  free(outer);
}

static void (*const LOOPS[])(Racer *, long) = {
    lost_updates,   short_instructions, vector_counter,    x87_arithmetic,        string_copies,
    library_copies, recursion,          counter_in_memory, outer_counter_in_heap,
};
enum { KINDS = sizeof LOOPS / sizeof *LOOPS };

static void *race(void *argument) {
  Racer *racer = argument;
  pthread_barrier_wait(&start);
  for (long i = 0, first = below(racer, KINDS); i < length; i++) {
    LOOPS[(first + i) % KINDS](racer, 20000 + below(racer, 250000));
    racer->signature = mix(mix(racer->signature, shared), mark);
  }
  return NULL;
}

static void on_alarm(int signal) { seen_by_handler = mix(seen_by_handler, shared + mark + signal); }

int main(int argc, char **argv) {
  CHECK(argc == 3);
  length = atol(argv[2]);
  static Racer racers[THREADS];
  pthread_t threads[THREADS];
  pthread_barrier_init(&start, NULL, THREADS);
  for (int i = 0; i < THREADS; i++) {
    racers[i].random = mix(atol(argv[1]) << 8, i + 1);
    threads[i] = spawn(race, &racers[i]);
  }

  /* Only the racers take the signal. */
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, NULL);
  signal(SIGALRM, on_alarm);
  alarm_in(5000, 5000);

  for (int i = 0; i < THREADS; i++) {
    join(threads[i]);
    printf("racer %d: %lx\n", i, racers[i].signature);
  }
  printf("shared: %lx %lx\n", shared, seen_by_handler);
}
