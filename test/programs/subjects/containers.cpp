#include <array>
#include <atomic>
#include <map>
#include <memory>
#include <optional>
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

std::atomic<bool> healthy{true};
std::array<int, 2> both{1, 2};
std::optional<int> some = 4, none;
std::unique_ptr<Base> owned = std::make_unique<Base>();

int main() {
  cluster::peer.elect({7, 8, 9});
  healthy = false;
}
