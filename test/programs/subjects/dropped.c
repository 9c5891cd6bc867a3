/* At -O2 `leader` is dropped, as it is never read, and `limit` becomes a constant, as it is never written. */
#include <unistd.h>

enum phase { IDLE, BUSY };
static int leader;
static const int limit = 3;
int idx;
enum phase phase;

__attribute__((noinline)) void work(int i) {
  static int last;
  last = leader = idx = i;
  phase = BUSY;
  getpid();
  (void)last;
}

int main(void) {
  for (int i = 1; i <= limit; i++) work(i);
}
