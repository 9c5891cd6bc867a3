#include "server.h"

#include "options.h"

#include <algorithm>
#include <iostream>

constexpr int REDIAL_MS = 100;

void Server::start() { listener = listen_on(options.base_port + options.id); }

void Server::run_once() {
  dial_missing();

  std::vector<pollfd> waiting;
  for (auto &neighbor : neighbors) waiting.push_back(neighbor->connection.interest());
  waiting.push_back({listener, POLLIN, 0});
  if (poll(waiting.data(), waiting.size(), REDIAL_MS) <= 0) return;

  auto polled = waiting.begin();
  for (auto &neighbor : neighbors) {
    if (polled++->revents) serve(*neighbor);
  }
  neighbors.remove_if([](auto &neighbor) { return neighbor->status == Status::Down; });
  if (polled->revents) {
    if (int socket = accept_from(listener); socket >= 0) adopt(new Neighbor(socket, 0));
  }
  if (stale) refresh();
}

void Server::hang_up() {
  stale = true;
  for (auto &neighbor : neighbors) neighbor->status = Status::Down;
  neighbors.clear();
}

void Server::dial_missing() {
  for (int id : options.dial) {
    auto has_id = [id](auto &neighbor) { return neighbor->id == id; };
    if (std::any_of(neighbors.begin(), neighbors.end(), has_id)) continue;
    if (int socket = connect_to(options.base_port + id); socket >= 0) adopt(new Neighbor(socket, id));
  }
}

void Server::adopt(Neighbor *neighbor) {
  neighbors.emplace_back(neighbor);
}

void Server::serve(Neighbor &neighbor) {
  bool healthy = neighbor.connection.transfer();
  while (healthy) {
    std::optional<std::string> line = neighbor.connection.read_line();
    if (!line) return;
    stale = true;
    healthy = neighbor.handle_line(*line);
  }
  stale = true;
  neighbor.status = Status::Down;
}

std::vector<Path> Server::known_paths() const {
  std::vector<Path> known = {{options.id}};
  for (auto &neighbor : neighbors) {
    for (Path path : neighbor->paths) {
      path.insert(path.begin(), options.id);
      known.push_back(path);
    }
  }
  return known;
}

void Server::refresh() {
  std::vector<Path> known = known_paths();
  Graph graph;
  for (const Path &path : known) graph.add_path(path);
  for (int id = 1; id <= MAX_ID; id++) {
    if (id != options.id) disjoint_paths[id] = graph.count_disjoint_paths(options.id, id);
  }
  for (auto &neighbor : neighbors) {
    if (neighbor->status == Status::Up) neighbor->advertise(known);
  }
  stale = false;
  report(known.size() - 1);
}

void Server::report(size_t path_count) {
  std::string reliable;
  for (int id = 1; id <= MAX_ID; id++) {
    if (disjoint_paths[id] >= options.k) reliable += ' ' + std::to_string(id);
  }
  std::string line = "node " + std::to_string(options.id) + ": knows " + std::to_string(path_count) +
                     " paths, reliably reaches" + (reliable.empty() ? " nobody" : reliable) + '\n';
  if (line != last_report) std::cout << line << std::flush;
  last_report = line;
}
