#include <map>
#include <string>
#include <vector>

struct Base {
  int id = 4;
  virtual ~Base() = default;
};

namespace cluster {
struct Peer : Base {
  std::string name = "alpha";
  int term = 0;
  void elect(const std::vector<int> &votes) {
    term += static_cast<int>(votes.size()); // electing
  }
};
Peer peer;
} // namespace cluster

std::map<std::string, int> ages{{"ann", 3}, {"bo", 5}};

int main() { cluster::peer.elect({7, 8, 9}); }
