// C++ values that are easy to convert with a loss: repeated keys, hidden members, one container within another.
#include <any>
#include <array>
#include <atomic>
#include <bitset>
#include <chrono>
#include <complex>
#include <filesystem>
#include <fstream>
#include <map>
#include <memory>
#include <optional>
#include <queue>
#include <span>
#include <stack>
#include <string>
#include <unistd.h>
#include <variant>
#include <vector>

std::multimap<int, int> repeated{{1, 10}, {1, 11}, {1, 12}, {2, 20}}, unrepeated{{1, 10}};
std::bitset<8> votes{0b00100100};
std::map<std::string, int> binary_keys{{"\xfe", 1}, {"\xff", 2}};
char twins[2][2] = {"k", "k"};
std::map<char *, int> twin_keys{{twins[0], 1}, {twins[1], 2}};
std::string hash = "\x80\x81", other_hash = "\x90\x91", with_nul("a\0b", 3);
std::wstring wide = L"é😀", not_unicode(1, 0x110000);
std::u16string utf16 = u"é😀";
std::vector<short> shorts{1, -2};
std::span<short> view(shorts);
std::span<short, 1> fixed_view(shorts.data(), 1);
std::vector<bool> flags{true};
std::vector<long double> tenths{0.5L, 0.1L};
std::array<int, 0> no_elements;
std::stack<int> stack(std::deque<int>{1, 2});
std::optional<std::vector<int>> some_list = std::vector<int>{4, 5}, empty_list = std::vector<int>{};
std::optional<std::optional<int>> holds_none{std::in_place};
std::any anything = std::vector<int>{6};
std::complex<double> turn{1, -2};
std::filesystem::path path = "name";
std::chrono::seconds wait_time{3};
std::tuple<> no_items;
std::unique_ptr<char[]> no_owner;
std::shared_ptr<int> no_sharer;
std::pair<int, std::nullptr_t> with_null;

struct Follower {};
struct Candidate {};
struct Leader {
  int term;
};
using Role = std::variant<Follower, Candidate, Leader>;
Role follower, candidate = Candidate{}, leader = Leader{3};
std::atomic<Leader> current{Leader{4}};
std::tuple<Follower, int, Candidate> with_empty{Follower{}, 5, Candidate{}};

struct Named {
  int id = 1;
};
struct Left : Named {};
struct Right : Named {};
struct Twice : Left, Right {
  Twice() { Right::id = 2; }
} twice;
struct SharedLeft : virtual Named {};
struct SharedRight : virtual Named {};
struct Once : SharedLeft, SharedRight {
} once;
struct Hiding : Named {
  int id = 2;
} hiding;
struct HidingStatically : Named {
  static int id;
} hiding_statically;
int HidingStatically::id = 9;
struct Log : std::vector<int> {
  int committed = 1;
} entries{{7, 8}};
struct Loop {
  int id = 1;
  Loop &self = *this;
} loop;
struct Journal {
  int id = 1;
  std::ofstream file; // Only libstdc++'s own debug information defines this class.
} journal;
int Leader::*member = &Leader::term;
struct Tree {
  std::vector<Tree> below;
} deep;

void ready() { getpid(); }

int main() {
  Tree *tree = &deep;
  for (int depth = 0; depth < 20; depth++)
    tree = &tree->below.emplace_back();
  ready();
  with_nul[2] = '\xff';
  shorts.push_back(3);
  votes[0] = true;
  repeated.begin()->second = 13;
  ready();
}
