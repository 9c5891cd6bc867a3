// The threads of the C++ library. The argument chooses a failure that some schedules have, or "safe" for none.
#include <cassert>
#include <chrono>
#include <condition_variable>
#include <cstring>
#include <iostream>
#include <memory>
#include <mutex>
#include <random>
#include <thread>
#include <vector>

using namespace std::chrono_literals;

namespace bank {
static std::mutex first, second;
static std::condition_variable changed;
static std::once_flag once;
static int hits, initialisations, finished;

struct Ledger {
  Ledger() { initialisations++; }
};

static void count_safely() {
  std::call_once(once, [] { initialisations++; });
  static Ledger ledger;
  std::lock_guard<std::mutex> guard(first);
  assert(initialisations == 2);
  hits++;
  finished++;
  changed.notify_all();
}

static void transfer(std::mutex &from, std::mutex &to) {
  std::lock_guard<std::mutex> outer(from);
  std::lock_guard<std::mutex> inner(to);
}
} // namespace bank

template <typename Work> static std::thread later(Work work) {
  return std::thread([=] {
    std::this_thread::sleep_for(50ms);
    work();
  });
}

int main(int argc, char **argv) {
  using namespace bank;
  auto is = [&](const char *name) { return std::strcmp(argv[argc - 1], name) == 0; };
  if (is("update")) {
    std::thread other = later([] { hits++; });
    hits++;
    other.join();
    std::cout << "hits: " << hits << std::endl;
    assert(hits == 2);
  } else if (is("cycle")) {
    std::thread other = later([] { transfer(second, first); });
    transfer(first, second);
    other.join();
  } else if (is("wake-up")) {
    std::thread other = later([] { changed.notify_one(); });
    std::unique_lock<std::mutex> lock(first);
    changed.wait(lock);
    other.join();
  } else if (is("reset")) {
    auto count = std::make_unique<int>(0);
    std::thread other = later([&] { count.reset(); });
    if (int *own = count.get()) *own = 1;
    other.join();
  } else if (is("device")) {
    later([] { std::random_device device; }).join();
  } else {
    std::vector<std::thread> threads;
    for (int i = 0; i < 2; i++) threads.emplace_back(count_safely);
    std::unique_lock<std::mutex> lock(first);
    changed.wait(lock, [] { return finished > 0; });
    changed.wait_for(lock, 10s, [] { return finished == 2; });
    lock.unlock();
    for (std::thread &thread : threads) thread.join();
    assert(hits == 2);
  }
}
