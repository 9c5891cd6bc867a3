/* Keeps known values in the x87, SSE and AVX registers, in two threads. Build it with -O2 -mavx -pthread. */
#include <immintrin.h>
#include <pthread.h>
#include <unistd.h>

int to_main[2], to_worker[2];
char *on_heap;

__attribute__((noipa)) double scale(double factor, float offset) { return factor * offset; }

__attribute__((noipa)) long double widen(long double value) { return value * 2; }

__attribute__((noipa)) float first_lane(__m256 lanes) { return lanes[0]; }

/* Waits in a read with 9 in each lane of ymm7. */
__attribute__((noipa)) static void *worker(void *unused) {
  static const float nine = 9;
  char byte = 0;
  long call = 0;
  if (write(to_main[1], &byte, 1) != 1) return unused;
  __asm__ volatile("vbroadcastss %1, %%ymm7; syscall"
                   : "+a"(call)
                   : "m"(nine), "D"((long)to_worker[0]), "S"(&byte), "d"(1L)
                   : "rcx", "r11", "xmm7", "memory");
  return unused;
}

int main(void) {
  pthread_t thread;
  char byte;
  on_heap = __builtin_strdup("on the heap");
  if (pipe(to_main) || pipe(to_worker) || pthread_create(&thread, NULL, worker, NULL)) return 1;
  if (read(to_main[0], &byte, 1) != 1) return 1;
  usleep(200000);
  double sum = scale(2.5, 4) + widen(1.25L) + first_lane(_mm256_setr_ps(1, 2, 3, 4, 5, 6, 7, 8));
  if (write(to_worker[1], &byte, 1) != 1) return 1;
  pthread_join(thread, NULL);
  return sum != 13.5;
}
