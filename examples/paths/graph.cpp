// Disjoint paths are counted as a maximum flow. Each node is split into an entrance and an exit,
// joined by an edge that has room for one path.
#include "graph.h"

#include "options.h"

namespace {

constexpr int VERTICES = 2 * (MAX_ID + 1);

int entrance_of(int node) { return 2 * node; }
int exit_of(int node) { return 2 * node + 1; }

struct Flow {
  int room[VERTICES][VERTICES] = {};

  // Sends one more unit, if need be by rerouting earlier ones.
  bool augment(int from, int to, unsigned &visited) {
    if (from == to) return true;
    visited |= 1u << from;
    for (int next = 0; next < VERTICES; next++) {
      if (room[from][next] == 0 || visited & 1u << next || !augment(next, to, visited)) continue;
      room[from][next]--;
      room[next][from]++;
      return true;
    }
    return false;
  }
};

} // namespace

void Graph::add_path(const Path &path) {
  for (unsigned i = 1; i < path.size(); i++) {
    linked[path[i - 1]][path[i]] = linked[path[i]][path[i - 1]] = true;
  }
}

int Graph::count_disjoint_paths(int source, int sink) const {
  Flow flow;
  for (int node = 1; node <= MAX_ID; node++) {
    // The planted bug: paths may share a node, so long as they share no link.
    flow.room[entrance_of(node)][exit_of(node)] = options.bug ? MAX_ID : 1;
    for (int other = 1; other <= MAX_ID; other++) {
      flow.room[exit_of(node)][entrance_of(other)] = linked[node][other];
    }
  }
  for (int count = 0;; count++) {
    unsigned visited = 0;
    if (!flow.augment(exit_of(source), entrance_of(sink), visited)) return count;
  }
}
