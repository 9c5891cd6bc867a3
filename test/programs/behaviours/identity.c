#include "../test.h"
#include <sys/auxv.h>

static char *contents(const char *path) {
  static char text[4096];
  memset(text, 0, sizeof text);
  CHECK(read(open(path, O_RDONLY), text, sizeof text - 1) > 0);
  return text;
}

int main(int argc, char **argv) {
  char link[4096] = "";
  CHECK(argc == 1 && readlink("/proc/self/exe", link, sizeof link) > 0 && strcmp(link, realpath(argv[0], NULL)) == 0);
  CHECK(strcmp(contents("/proc/self/cmdline"), argv[0]) == 0);
  CHECK(strcmp(contents("/proc/self/comm"), "identity\n") == 0);
  CHECK(strcmp((char *)getauxval(AT_EXECFN), argv[0]) == 0);
}
