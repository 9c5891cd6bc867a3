// A path-vector toolkit. A message sent over k paths with no node in common survives k - 1 relays
// that drop it, so each node works out which others it has k such paths to.
#include "options.h"
#include "server.h"

#include <csignal>

Server server;

static volatile std::sig_atomic_t stopping;

int main(int argc, char **argv) {
  for (int stop_signal : {SIGTERM, SIGINT}) std::signal(stop_signal, [](int) { stopping = true; });
  parse_options(argc, argv);
  server.start();
  while (!stopping) server.run_once();
  server.hang_up();
}
