#include "neighbor.h"

#include "options.h"

#include <algorithm>
#include <sstream>

namespace {

bool contains(const Path &path, int id) { return std::count(path.begin(), path.end(), id) > 0; }

// Empty unless the word is a loop-free path that this node can extend.
Path parse_path(const std::string &word) {
  Path path;
  for (char digit : word) {
    int id = digit - '0';
    if (id < 1 || id > MAX_ID || id == options.id || contains(path, id)) return {};
    path.push_back(id);
  }
  return path;
}

} // namespace

Neighbor::Neighbor(int socket, int id) : id(id), connection(socket) {
  connection.write_line(std::to_string(options.id));
}

bool Neighbor::handle_line(const std::string &line) {
  return status == Status::Greeting ? handle_greeting(line) : handle_advert(line);
}

bool Neighbor::handle_greeting(const std::string &line) {
  Path sender = parse_path(line);
  if (sender.size() != 1 || (id != 0 && id != sender[0])) return false;
  id = sender[0];
  status = Status::Up;
  return true;
}

bool Neighbor::handle_advert(const std::string &line) {
  std::istringstream words(line);
  unsigned serial;
  if (!(words >> serial) || serial != adverts_received + 1) return false;
  paths.clear();
  for (std::string word; words >> word;) {
    Path path = parse_path(word);
    if (path.empty() || path[0] != id) return false;
    paths.push_back(path);
  }
  adverts_received = serial;
  return true;
}

void Neighbor::advertise(const std::vector<Path> &known) {
  std::string offer;
  for (const Path &path : known) {
    if (contains(path, id)) continue;
    offer += ' ';
    for (int node : path) offer += static_cast<char>('0' + node);
  }
  if (offer == last_offer) return;
  last_offer = offer;
  connection.write_line(std::to_string(++adverts_sent) + offer);
}
