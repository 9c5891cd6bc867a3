// Two processes fill containers of their own. Each is the leader for a while, with no order between them.
#include <set>
#include <string>
#include <vector>

#include <sys/wait.h>
#include <unistd.h>

std::vector<int> numbers;
std::set<int> members;
std::string role;

__attribute__((noinline)) void constructed() { getpid(); }

int main() {
  constructed();
  const pid_t child = fork();
  for (int i = 1; i <= 3; i++) {
    numbers.push_back(i);
    members.insert(i);
  }
  role = "leader";
  role = "a follower with a long name";
  if (child) wait(nullptr);
  _exit(0);
}
