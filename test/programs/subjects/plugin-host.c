#include "../test.h"
#include <dlfcn.h>

int main(int argc, char **argv) {
  CHECK(argc == 2);
  for (int round = 0; round < 2; round++) {
    void *plugin = dlopen(argv[1], RTLD_NOW);
    CHECK(plugin);
    printf("%d\n", ((int (*)(int))dlsym(plugin, "plugin_add"))(round + 5));
    dlclose(plugin);
  }
}
