#include "../test.h"

struct leaf {
  int c;
};
struct branch {
  struct leaf *b;
};
struct leaf first_leaf = {1}, second_leaf = {10};
struct branch first_branch = {&first_leaf}, second_branch = {&second_leaf};
struct branch *a = &first_branch;

int counter, neighbour, from_kernel, many[300];
char huge[32 << 20];
uint64_t word;
const char *label = "start";
struct {
  unsigned low : 3, high : 5;
} bits;
struct __attribute__((packed, aligned(4096))) {
  char before[4092];
  uint64_t value;
} straddling;
__thread int per_thread = 3;
struct {
  int size;
  char data[];
} *flexible;
int *on_heap, *on_stack;

__attribute__((constructor)) static void construct(void) { counter = 1; }

static void pointers(void) {
  a->b->c = 2;
  a->b = &second_leaf; /* pointer moves */
  first_leaf.c = 3;
  second_leaf.c = 11;
  a = &second_branch;
  first_branch.b = &first_leaf;
  a = NULL;
  a = &first_branch;
}

static void mappings(void) {
  int *page = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  on_heap = page;
  *page = 5;
  CHECK(mprotect(page, 4096, PROT_READ) == 0 && mprotect(page, 4096, PROT_READ | PROT_WRITE) == 0);
  *page = 6;
  CHECK(madvise(page, 4096, MADV_DONTNEED) == 0 && munmap(page, 4096) == 0);
}

static void on_signal(int signal, siginfo_t *info, void *context) {
  (void)signal, (void)info, (void)context;
  ++*on_stack;
}

static void stack(void) {
  int local = 20;
  on_stack = &local;
  handle(SIGUSR1, on_signal, 0);
  raise(SIGUSR1);
  uint64_t flags;
  __asm__ volatile("sub $128, %%rsp; pushf; pop %0; add $128, %%rsp" : "=r"(flags));
  printf("%lx\n", flags & 0x100);
  on_stack = NULL;
}

int main(void) {
  for (int i = 0; i < 3; i++) {
    neighbour++;
    counter += i; /* counter changes */
  }
  pointers();
  int ends[2], value = 77;
  CHECK(pipe(ends) == 0 && write(ends[1], &value, sizeof value) == sizeof value);
  CHECK(read(ends[0], &from_kernel, sizeof from_kernel) == sizeof from_kernel); /* kernel writes */
  void *to = &word;
  long count = sizeof word;
  __asm__ volatile("rep stosb" : "+D"(to), "+c"(count) : "a"(1) : "memory");
  straddling.value = 0x0102030405;
  per_thread++;
  bits.low = 5;
  bits.high = 9;
  label = "end";
  for (int i = 0; i < 300; i++) many[i] = i + 1;
  huge[0] = 1;
  huge[sizeof huge - 1] = 2;
  mappings();
  stack();
}
