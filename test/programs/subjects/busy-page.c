#include "../test.h"

/*
 * busy-page [diverge]. Three processes take turns through pipes. In each turn they write all over the page of
 * `watched`, in many ways. Now and then one of those same instructions changes `watched`, and each such change is printed.
 */
#ifndef PROCESSES
#define PROCESSES 3
#define TURNS 2400
#endif

struct {
  char before[64];
  volatile long watched, neighbour;
  char token, after[64];
} __attribute__((aligned(4096))) page;
int turn, me;

__attribute__((noinline)) static void store_long(volatile long *place, long value) { *place = value; }
__attribute__((noinline)) static void store_byte(volatile char *place, char value) { *place = value; }
__attribute__((noinline)) static void add(volatile long *place, long value) { __asm__("add %1, %0" : "+m"(*place) : "r"(value)); }
__attribute__((noinline)) void rarely(void) { __asm__(""); }

static void tell(void) { dprintf(1, "%d %d %ld\n", me, turn, page.watched); }

static void write_all_over(void) {
  long elsewhere;
  page.neighbour++;
  for (int i = 0; i < 3; i++) store_long(i ? &page.neighbour : &elsewhere, turn), store_byte(page.before + i, (char)turn);
  add(&page.neighbour, page.watched);
  store_long(&page.watched, page.watched);
  memset(page.after, turn, 1 + turn % sizeof page.after);
}

static void change(int how) {
  long old = page.watched;
  if (how == 0) store_long(&page.watched, old + 1);
  if (how == 1) store_byte((char *)&page.watched + 1, (char)(old / 256 + 1));
  if (how == 2) add(&page.watched, 7);
  if (how == 3) {
    /* No syscall comes between the two, so at no slice's end is there anything to see. */
    store_long(&page.watched, -1), store_long(&page.watched, old);
    dprintf(1, "%d %d -1\n", me, turn);
  }
  if (how == 4) {
    /* The page is made anew, which clears it. */
    CHECK(mmap(&page, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == &page);
  }
  if (how == 6) CHECK(madvise(&page, 4096, MADV_DONTNEED) == 0);
  if (how == 5) store_long(&page.watched, 5), rarely();
  tell();
}

/* Only the start of code that is made at run time is searched for rdtsc, so this one's result escapes the log. */
static void diverge(void) {
  unsigned char *code = mmap(NULL, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  memset(code, 0x90, 200);
  memcpy(code + 200, (unsigned char[]){0x0f, 0x31, 0xc3}, 3);
  lseek(0, ((unsigned (*)(void))code)(), SEEK_SET);
}

int main(int argc, char **argv) {
  int pipes[PROCESSES][2];
  for (int i = 0; i < PROCESSES; i++) CHECK(pipe(pipes[i]) == 0);
  for (int i = 1; i < PROCESSES && !me; i++) me = fork() ? 0 : i;
  if (!me) CHECK(write(pipes[0][1], "t", 1) == 1);
  for (turn = 0; turn < TURNS; turn++) {
    CHECK(read(pipes[me][0], &page.token, 1) == 1);
    write_all_over();
    if (turn % 300 == 100 + 50 * me) change(turn / 300 % 7);
    if (argc > 1 && strcmp(argv[1], "diverge") == 0 && me == 1 && turn == TURNS / 2) diverge();
    CHECK(write(pipes[(me + 1) % PROCESSES][1], "t", 1) == 1);
  }
  dprintf(1, "%d ends with %ld\n", me, page.neighbour);
  while (wait(NULL) > 0) continue;
}
