#include "../test.h"
#include <sys/auxv.h>

int main(void) {
  uint64_t value;
  CHECK(read(open("/dev/urandom", O_RDONLY), &value, sizeof value) == sizeof value);
  printf("%lu %u %d %p %p\n", value, random32(), getpid(), (void *)&value, malloc(1 << 20));
  dump((void *)getauxval(AT_RANDOM), 16);
}
