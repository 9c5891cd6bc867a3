#include <cstdio>
#include <deque>
#include <list>
#include <map>
#include <set>
#include <string>
#include <unordered_map>
#include <vector>

enum class Role { follower, leader };
struct Named {
  std::string name = "a name too long to be stored in place";
};
struct Counted {
  long count = 3;
  virtual ~Counted() = default;
};
struct Shared {
  int epoch = 9;
};
struct Server : Named, Counted, virtual Shared {
  Role role = Role::leader;
  long &alias = count;
  std::vector<std::string> log{"", std::string("a\0b", 3)};
};

Server server;
std::list<int> linked{1, 2};
std::deque<double> queued{0.5};
std::set<int> sorted{3, 1};
std::vector<bool> flags{true, false};
std::unordered_map<int, std::pair<int, bool>> hashed{{1, {2, true}}};
std::map<std::string, std::vector<int>> nested{{"k", {4, 5}}};

__attribute__((noipa)) void visit(const Server &by_reference, int &&moved, Counted *base) {
  std::printf("%ld %d %ld\n", by_reference.count, moved, base->count);
}

int main() { visit(server, 8, &server); }
