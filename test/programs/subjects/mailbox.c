/*
 * Two processes share a word: `mailbox (ask | answer) KIND PLACE SIZE`. The first waits for a line of input, and then
 * looks at the word. The second is meant to run outside the recording, and changes the word meanwhile.
 */
#include "../test.h"

#include <sys/shm.h>

int seen;
void looked(void) {}

static bool is(const char *kind, const char *name) { return strcmp(kind, name) == 0; }

static char *map(const char *kind, const char *place, size_t size, bool only_reads) {
  if (is(kind, "segment")) return shmat(shmget((key_t)atoi(place), size, IPC_CREAT | 0600), NULL, 0);
  int fd = open(place, only_reads ? O_RDONLY : O_RDWR);
  int protection = only_reads ? PROT_READ : PROT_READ | PROT_WRITE;
  if (!is(kind, "remapped")) return mmap(NULL, size, protection, MAP_SHARED, fd, 0);
  return mremap(mmap(NULL, 4096, protection, MAP_SHARED, fd, 0), 4096, size, MREMAP_MAYMOVE);
}

static bool sleeps(int process) {
  char path[64], state = 0;
  snprintf(path, sizeof path, "/proc/%d/stat", process);
  FILE *file = fopen(path, "r");
  CHECK(file && fscanf(file, "%*d (%*[^)]) %c", &state) == 1 && fclose(file) == 0);
  return state == 'S';
}

int main(int count, char **words) {
  CHECK(count == 5);
  const char *kind = words[2];
  bool asks = is(words[1], "ask");
  size_t size = (size_t)atol(words[4]);
  char *memory = map(kind, words[3], size, asks && is(kind, "read-only"));
  CHECK(memory != MAP_FAILED);
  volatile int *word = (int *)(memory + size) - 1;
  if (!asks) {
    /* A flag is put back to what it was before the other process set it. */
    while (is(kind, "flag") && !(*word && sleeps(*word))) usleep(1000);
    *word = is(kind, "flag") ? 0 : 7;
    return 0;
  }
  int self = getpid();
  CHECK(write(1, "waiting\n", 8) == 8);
  if (is(kind, "flag")) *word = self;
  CHECK(read(0, &(char){0}, 1) == 1);
  seen = *word;
  looked();
  if (is(kind, "segment")) CHECK(shmctl(shmget((key_t)atoi(words[3]), 0, 0), IPC_RMID, NULL) == 0);
}
