/*
 * Two customers see that one seat is left, and both book it. They work through templates of the standard library. Each
 * gives the other time to look too, with no call that the log would show, so a schedule needs preemptions. With an
 * argument, the loser dies of an exception instead of an assertion.
 */
#include <cassert>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

struct Theatre {
  std::mutex guard;
  std::vector<int> seats{1};
};

static std::unique_ptr<Theatre> theatre;

static bool is_sold_out() {
  std::lock_guard<std::mutex> hold(theatre->guard);
  return theatre->seats.empty();
}

static void book(bool throws) {
  if (is_sold_out()) return;
  for (volatile int i = 0; i < 5000000; i = i + 1) continue;
  std::lock_guard<std::mutex> hold(theatre->guard);
  if (throws) theatre->seats.at(0)++; // asks for it
  assert(!theatre->seats.empty());    // checks again
  theatre->seats.pop_back();          // takes it
}

int main(int count, char **) {
  theatre = std::make_unique<Theatre>();
  std::thread first(book, count > 1), second(book, count > 1);
  first.join();
  second.join();
}
