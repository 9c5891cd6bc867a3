// The command line.
#pragma once

#include <vector>

struct Options {
  int id = 0;
  int base_port = 0; // node i listens on this plus i
  int k = 2;         // the disjoint paths that make a node reliably reachable
  std::vector<int> dial;
  bool bug = false;
};

extern Options options;

void parse_options(int argc, char **argv);
