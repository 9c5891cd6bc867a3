// The protocol on one link. Each end sends its id on a line, and then an advert whenever what it
// has to offer changes. An advert is a serial number and every path that the sender knows, each
// from the sender outwards with a digit for each node, as in "3 4 42 421". It replaces the last.
#pragma once

#include "connection.h"
#include "graph.h"

enum class Status { Greeting, Up, Down };

struct Neighbor {
  // `id` is 0 for a node that called this one, until it says who it is.
  Neighbor(int socket, int id);

  // False if the line breaks the protocol.
  bool handle_line(const std::string &line);

  // Offers those of the paths that do not already pass through this neighbour.
  void advertise(const std::vector<Path> &known);

  int id;
  Status status = Status::Greeting;
  unsigned adverts_sent = 0;
  unsigned adverts_received = 0;
  std::vector<Path> paths; // its latest advert
  Connection connection;

private:
  bool handle_greeting(const std::string &line);
  bool handle_advert(const std::string &line);

  std::string last_offer;
};
