// One node. It keeps its links up, learns paths over them, and counts the disjoint paths from
// itself to every other node.
#pragma once

#include "neighbor.h"

#include <list>
#include <memory>

class Server {
public:
  void start();

  // Dials missing neighbours, waits a short while for the network, and acts on what came.
  void run_once();

  void hang_up();

private:
  void dial_missing();
  void adopt(Neighbor *neighbor);
  void serve(Neighbor &neighbor);
  std::vector<Path> known_paths() const;
  void refresh();
  void report(size_t path_count);

  int disjoint_paths[MAX_ID + 1] = {}; // by the id at the far end
  bool stale = false;                  // something has changed since the last refresh
  int listener = -1;
  std::list<std::unique_ptr<Neighbor>> neighbors;
  std::string last_report;
};
