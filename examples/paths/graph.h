// What a node knows of the network, and how many disjoint paths that gives it.
#pragma once

#include <vector>

// Ids run from 1. Nodes tell each other every loop-free path, so the network has to be small.
constexpr int MAX_ID = 8;

using Path = std::vector<int>;

class Graph {
public:
  void add_path(const Path &path);

  // The most paths between two nodes that have no other node in common.
  int count_disjoint_paths(int source, int sink) const;

private:
  bool linked[MAX_ID + 1][MAX_ID + 1] = {};
};
