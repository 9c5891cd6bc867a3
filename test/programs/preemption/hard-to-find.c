/*
 * `hard-to-find LOOP`: one thread or process runs a loop whose rounds are hard to tell apart, or whose instructions are
 * hard to replace. The first thread prints how far that has got, a few times. So a preemption that is replayed at any
 * other round shows in the output.
 */
#include "../test.h"

#include <sys/resource.h>

#define SAMPLES 12
#define PAGE 4096
#define LARGE (128 << 20)

typedef struct {
  volatile long progress, stop;
} Shared;

static Shared *shared;
static volatile long *progress;

static void *map(size_t size, int protection, int flags) {
  void *memory = mmap(NULL, size, protection, flags | MAP_ANONYMOUS, -1, 0);
  CHECK(memory != MAP_FAILED);
  return memory;
}

/* The counter is the only thing that tells two rounds apart. No register keeps it, its address or its flags. */
static void count_now_and_then(void) {
  while (!shared->stop) {
    __asm__ volatile("mov %0, %%rax; incq (%%rax); xor %%eax, %%eax" : : "m"(progress) : "rax", "memory");
    __asm__ volatile("mov $100000, %%ecx; 1: sub $1, %%ecx; nopl 0(%%rax); jnz 1b" : : : "rcx");
  }
}

static void cold_counter(void) {
  char *heap = memset(map(LARGE, PROT_READ | PROT_WRITE, MAP_PRIVATE), 1, LARGE);
  progress = (long *)(heap + LARGE / 3 / PAGE * PAGE);
  count_now_and_then();
}

/* More pages are written than can be hashed each time. */
static void scattered_writes(void) {
  volatile long *heap = map(LARGE, PROT_READ | PROT_WRITE, MAP_PRIVATE);
  for (uint64_t state = 1; !shared->stop; shared->progress++) {
    state = state * 6364136223846793005U + 1;
    heap[(state >> 32) % (LARGE / sizeof *heap)]++;
  }
}

/* The loop has four bytes, too few for a jump, and the flags matter in it. */
static void short_loop(void) {
  for (; !shared->stop; shared->progress++) __asm__ volatile("mov $30000, %%ecx; 1: dec %%ecx; jnz 1b" : : : "rcx");
}

/* An addition carries from one round to the next. */
static void carry(void) {
  for (long sum = 0; !shared->stop; shared->progress = sum)
    __asm__ volatile("mov $30000, %%ecx; clc; 1: adc %1, %0; lea -1(%%rcx), %%rcx; jrcxz 2f; jmp 1b; 2:"
                     : "+r"(sum)
                     : "r"(0x9e3779b97f4a7c15)
                     : "rcx");
}

/* Only the upper half of an XMM register counts the inner rounds. */
static void vector_counter(void) {
  static const double step[2] __attribute__((aligned(16))) = {0, 1}, limit = 20000;
  for (; !shared->stop; shared->progress++)
    __asm__ volatile("xorpd %%xmm8, %%xmm8; 1: addpd %0, %%xmm8; movhlps %%xmm8, %%xmm9; comisd %1, %%xmm9;"
                     "xorpd %%xmm9, %%xmm9; jb 1b"
                     :
                     : "m"(step), "m"(limit)
                     : "xmm8", "xmm9");
}

static void string_instructions(void) {
  static char buffer[1 << 20];
  for (; !shared->stop; shared->progress++) {
    void *at = buffer;
    size_t size = sizeof buffer;
    __asm__ volatile("rep stosb" : "+D"(at), "+c"(size) : "a"(shared->progress) : "memory");
  }
}

/* Like a JIT, it keeps writing a loop to one of a few places, reading it back and running it, and makes no call. */
static void generated_code(void) {
  /* mov $ROUNDS, %ecx; 1: add %rcx, %rax; sub $1, %ecx; jnz 1b; ret */
  static const unsigned char routine[] = {0xb9, 0, 0, 0, 0, 0x48, 0x01, 0xc8, 0x83, 0xe9, 0x01, 0x75, 0xf8, 0xc3};
  unsigned char *code = map(PAGE, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE);
  for (long round = 0; !shared->stop; round++) {
    unsigned char *place = memcpy(code + round % 3 * 5, routine, sizeof routine);
    *(int *)(place + 1) = 1000000 + (int)round;
    ((void (*)(void))place)();
    shared->progress++;
  }
}

/* It asks which core it runs on, and keeps the answer beside its counter. */
static void generated_cpuid(void) {
  /* push %rbx; mov $1, %eax; cpuid; rdtsc; add %ebx, %eax; pop %rbx; ret */
  static const unsigned char routine[] = {0x53, 0xb8, 1, 0, 0, 0, 0x0f, 0xa2, 0x0f, 0x31, 0x01, 0xd8, 0x5b, 0xc3};
  void *code = memcpy(map(PAGE, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE), routine, sizeof routine);
  shared->progress = ((unsigned (*)(void))code)();
  count_now_and_then();
}

/* The last instruction ends with its mapping, and nothing lies behind that. */
static void end_of_mapping(void) {
  /* mov $300000, %ecx; 1: sub $1, %ecx (in its long form); jnz 1b; ret */
  static const unsigned char routine[] = {0xb9, 0xe0, 0x93, 4, 0, 0x81, 0xe9, 1, 0, 0, 0, 0x75, 0xf8, 0xc3};
  unsigned char *code = map(64 * PAGE, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE);
  CHECK(munmap(code + PAGE, 63 * PAGE) == 0);
  void (*run)(void) = memcpy(code + PAGE - sizeof routine, routine, sizeof routine);
  for (; !shared->stop; shared->progress++) run();
}

/* No int3 can be written to this code. */
static void shared_code(void) {
  /* mov %rsi, %rcx; rep stosb; ret */
  static const unsigned char routine[] = {0x48, 0x89, 0xf1, 0xf3, 0xaa, 0xc3};
  static char buffer[PAGE];
  char path[64];
  int fd = memfd_create("code", 0);
  CHECK(write(fd, routine, sizeof routine) == sizeof routine);
  snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
  void (*fill)(void *, size_t) = mmap(NULL, PAGE, PROT_READ | PROT_EXEC, MAP_SHARED, open(path, O_RDONLY), 0);
  CHECK(fill != MAP_FAILED);
  for (; !shared->stop; shared->progress++) fill(buffer, sizeof buffer);
}

/* Like some allocators, it opens a reserve bit by bit, and then moves all of it. */
static void growing_mapping(void) {
  const size_t part = 1 << 20;
  while (!shared->stop) {
    char *reserve = map(4 * part, PROT_NONE, MAP_PRIVATE);
    for (char *at = reserve; at < reserve + 2 * part; at += part) {
      CHECK(mprotect(at, part, PROT_READ | PROT_WRITE) == 0);
      memset(at, 1, part);
      for (long end = shared->progress + 200000000; shared->progress < end;) shared->progress++;
    }
    char *moved = mremap(reserve, 2 * part, 8 * part, MREMAP_MAYMOVE);
    CHECK(moved != MAP_FAILED && munmap(moved, 8 * part) == 0 && munmap(reserve + 2 * part, 2 * part) == 0);
  }
}

/* It has used up all the memory that it may have. */
static void memory_limit(void) {
  CHECK(setrlimit(RLIMIT_DATA, &(struct rlimit){64 << 20, 64 << 20}) == 0);
  for (char *page; (page = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)) != MAP_FAILED;)
    *page = 1;
  for (register long count = 0; !shared->stop;) shared->progress = ++count;
}

static const struct {
  const char *name;
  void (*run)(void);
} loops[] = {
    {"cold-counter", cold_counter},     {"scattered-writes", scattered_writes},
    {"short-loop", short_loop},         {"carry", carry},
    {"vector-counter", vector_counter}, {"string-instructions", string_instructions},
    {"generated-code", generated_code}, {"generated-cpuid", generated_cpuid},
    {"end-of-mapping", end_of_mapping}, {"shared-code", shared_code},
    {"growing-mapping", growing_mapping}, {"memory-limit", memory_limit},
    {"other-process", count_now_and_then},
};

static void *run(void *loop) {
  ((void (*)(void))loop)();
  return NULL;
}

int main(int argc, char **argv) {
  size_t chosen = 0;
  CHECK(argc == 2);
  while (strcmp(loops[chosen].name, argv[1]) != 0) CHECK(++chosen < sizeof loops / sizeof *loops);
  static char output[BUFSIZ];
  setvbuf(stdout, output, _IOFBF, sizeof output);
  bool forks = strcmp(argv[1], "other-process") == 0;
  shared = map(PAGE, PROT_READ | PROT_WRITE, forks ? MAP_SHARED : MAP_PRIVATE);
  progress = &shared->progress;
  pid_t child = forks ? fork() : -1;
  if (child == 0) return run(loops[chosen].run) != NULL;
  pthread_t thread = forks ? 0 : spawn(run, loops[chosen].run);
  for (long samples = 0, last = 0; samples < SAMPLES; usleep(10000)) {
    if (*progress == last) continue;
    last = *progress;
    printf("%ld\n", last);
    samples++;
  }
  shared->stop = 1;
  return forks ? reap(child) : join(thread) != NULL;
}
