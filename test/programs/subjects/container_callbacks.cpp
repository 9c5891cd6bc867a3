// Containers that are changed by the constructors and destructors of another container's elements.
#include <algorithm>
#include <set>
#include <string>
#include <vector>

#include <unistd.h>

std::vector<int> closed;
std::set<int> live;
int next_id;

struct Connection {
  int id = ++next_id;
  Connection() { live.insert(id); }
  ~Connection() {
    live.erase(id);
    closed.push_back(id);
  }
};

// Moving one changes its string from within the program's own code, which the vector has called.
struct Peer {
  std::string name;
  explicit Peer(const char *text) : name(text) {}
  Peer(Peer &&other) noexcept : name(std::move(other.name)) {}
  ~Peer() { usleep(1); } // This ends a slice, so a checkpoint can lie within an update.
};
std::vector<Peer> peers;

__attribute__((noinline)) void connect_three() {
  std::vector<Connection> connections(3);
  getpid();
}

__attribute__((noinline)) void add_peer(const char *name) { peers.emplace_back(name); }

int main() {
  connect_three();
  const int more[] = {4, 5};
  std::for_each(more, more + 2, [](int id) { closed.push_back(id); });
  std::vector<int>().swap(closed);
  for (const char *name : {"a", "b", "c"}) add_peer(name);
  peers.clear();
  _exit(0);
}
