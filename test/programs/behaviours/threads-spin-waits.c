#include "../test.h"

static volatile int turn;
static pthread_spinlock_t lock;
static int count;

static void *player(void *me) {
  for (int round = 0; round < 10; round++) {
    while (turn % 2 != (long)me) {
      if (round % 3 == 1) __builtin_ia32_pause();
      for (int look = 0; round % 3 == 2 && look < 100000 && turn % 2 != (long)me; look++) {
      }
    }
    printf("%u\n", random32());
    turn++;
  }
  for (int i = 0; i < 50; i++) {
    pthread_spin_lock(&lock);
    count++;
    usleep(10);
    pthread_spin_unlock(&lock);
  }
  return NULL;
}

int main(void) {
  pthread_spin_init(&lock, 0);
  pthread_t other = spawn(player, (void *)1);
  player(NULL);
  join(other);
  CHECK(turn == 20 && count == 100);
}
