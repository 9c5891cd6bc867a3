// Containers that are changed in several writes, that are not constructed yet, and that have been damaged.
#include <cstring>
#include <deque>
#include <list>
#include <map>
#include <string>
#include <unordered_map>
#include <vector>

#include <unistd.h>

std::vector<int> numbers;
std::string text;
std::map<int, int> tree;
std::list<int> chain;
std::deque<int> queue;
std::unordered_map<int, int> table;
std::vector<std::string> names;

__attribute__((noinline)) void look() { getpid(); }

__attribute__((noinline)) void grow(int i) {
  numbers.push_back(i); // pushed
  text.append(7, static_cast<char>('a' + i - 1));
  tree.emplace(i, 10 * i);
  chain.push_back(i);
  queue.push_front(i);
  table.emplace(i, 10 * i);
  names.emplace_back(i, 'x');
}

__attribute__((noinline)) void shrink() {
  numbers.erase(numbers.begin());
  text.erase(0, 14);
  tree.erase(2);
  chain.pop_front();
  queue.pop_back();
  table.erase(2);
  names.pop_back();
}

// Fills the stack with words that point to themselves, which a walk over nodes would follow for ever.
__attribute__((noinline)) void litter() {
  static void *loop[8];
  for (void *&word : loop) word = loop;
  void *volatile words[256];
  for (int i = 0; i < 256; i++) words[i] = loop + i % 5;
  static_cast<void>(words[0]);
}

__attribute__((noinline)) void unconstructed() {
  look(); // before the constructors
  std::vector<long> local_vector{1, 2};
  std::string local_string = "local";
  std::map<int, int> local_map{{1, 2}};
  std::list<int> local_list{1};
  std::deque<int> local_deque{1};
  std::unordered_map<int, int> local_table{{1, 2}};
  look(); // after the constructors
}

// Makes the list's first node its own successor, and then mends it.
__attribute__((noinline)) void damage() {
  void **volatile first;
  std::memcpy(const_cast<void ***>(&first), static_cast<void *>(&chain), sizeof first);
  void *second = *first;
  *first = first;
  look(); // damaged
  *first = second;
}

int main() {
  for (int i = 1; i <= 3; i++) grow(i);
  shrink();
  litter();
  unconstructed();
  damage();
}
