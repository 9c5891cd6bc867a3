// A client sends equal datagrams to four spellings of the path that the server has bound.
#include <assert.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

static const char *const PATHS[] = {"./server.sock", "server.sock", "link/server.sock", "/proc/self/cwd/server.sock"};
enum { COUNT = sizeof PATHS / sizeof *PATHS };

int main(void) {
  struct sockaddr_un address = {AF_UNIX, "server.sock"};
  int server = socket(AF_UNIX, SOCK_DGRAM, 0);
  assert(bind(server, (struct sockaddr *)&address, sizeof address) == 0);
  assert(symlink(".", "link") == 0);
  if (fork() == 0) {
    int client = socket(AF_UNIX, SOCK_DGRAM, 0);
    for (int i = 0; i < COUNT; i++) {
      strcpy(address.sun_path, PATHS[i]);
      assert(sendto(client, "go", 2, 0, (struct sockaddr *)&address, sizeof address) == 2);
    }
    return 0;
  }
  char buffer[16];
  for (int i = 0; i < COUNT; i++) assert(recv(server, buffer, sizeof buffer, 0) == 2);
  wait(NULL);
}
