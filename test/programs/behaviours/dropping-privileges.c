#include "../test.h"

int main(void) {
  const uid_t nobody = 65534;
  if (getuid() == 0) CHECK(chdir("/") == 0 && setgid(nobody) == 0 && setuid(nobody) == 0);
  pid_t child = fork();
  if (child == 0) _exit(execlp("id", "id", "-u", NULL));
  CHECK(reap(child) == 0 && system("true") == 0);
}
