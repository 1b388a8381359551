// Waiting for a container: by blocking, by suspending, and through a descriptor.
#include <doctest/doctest.h>
#include <poll.h>

#include <atomic>
#include <chrono>
#include <coroutine>
#include <functional>
#include <thread>
#include <utility>
#include <vector>

import modstore;
import modstore.test.pools;

using namespace modstore;
using namespace modstore::test;
using namespace std::chrono_literals;

namespace {

/// Calls `check` with an engine that writes and one that is to see it, for each way in which that can be.
void for_each_pair(const std::function<void(Engine& writer, Engine& watcher)>& check) {
  for (const Durability durability : {Durability::immediate, Durability::deferred}) {
    const TestPool pool;
    Engine engine = pool.open({.durability = durability, .flush_delay = 24h});
    check(engine, engine);
  }
  for (const bool read_only : {true, false}) {
    const TestPool pool(read_only ? Device::pmem : Device::file_in_memory);
    Engine writer = pool.open({.sharing = read_only ? Sharing::exclusive : Sharing::shared});
    Engine watcher = pool.open({.read_only = read_only, .sharing = Sharing::shared});
    check(writer, watcher);
  }
}

bool is_readable(int descriptor, int milliseconds) {
  pollfd wanted{descriptor, POLLIN, 0};
  return ::poll(&wanted, 1, milliseconds) == 1;
}

Task<bool> await_next(Watch watch, std::chrono::milliseconds timeout) { co_return co_await watch.next(timeout); }

Task<bool> push_later(Engine& engine, Watch idle, Queue<int> jobs) {
  const bool woke = co_await idle.next(5ms);
  Transaction tx = co_await engine.begin();
  tx[jobs].push(1);
  co_await tx.commit();
  co_return !woke;
}

}  // namespace

TEST_CASE("a watch misses no change, and ignores other containers") {
  for_each_pair([](Engine& writer, Engine& watcher) {
    const auto seen = watcher.handle<Map<int, int>>("numbers");
    const Watch watch = watcher.watch(seen);
    writer.set<int>("other").insert(1);
    CHECK(!watch.wait(2ms));
    const auto numbers = writer.map<int, int>("numbers");
    CHECK(watch.wait(0ms));
    CHECK(!watch.wait(0ms));

    constexpr int rounds = 500;
    std::atomic<int> heard = 0;
    std::thread changer([&] {
      for (int round = 1; round <= rounds; ++round) {
        numbers.insert_or_assign(0, round);
        while (heard < round) std::this_thread::yield();
      }
    });
    while (heard < rounds) heard = watch.wait(60s) ? seen.get(0).value_or(0) : rounds + 1;
    changer.join();
    CHECK(heard == rounds);
    writer.drop("numbers");
    CHECK(watch.wait(0ms));
  });
}

TEST_CASE("coroutines wait for a queue side by side, and time out") {
  for_each_pair([](Engine& writer, Engine& watcher) {
    const auto jobs = writer.queue<int>("jobs");
    const Watch watch = watcher.watch(watcher.handle<Queue<int>>("jobs"), Until::not_empty);
    std::vector<Task<bool>> tasks;
    tasks.reserve(21);
    for (int task = 0; task < 20; ++task) tasks.push_back(await_next(watch, Watch::for_ever));
    tasks.push_back(push_later(writer, watch, jobs));
    CHECK(watcher.run(when_all(std::move(tasks))) == std::vector(21, true));
    CHECK(watch.wait());
    jobs.pop();
    CHECK(!watch.wait(0ms));
  });
}

TEST_CASE("a watch's descriptor is readable from a change until the host has looked") {
  for_each_pair([](Engine& writer, Engine& watcher) {
    const auto jobs = writer.queue<int>("jobs");
    const Watch watch = watcher.watch(watcher.handle<Queue<int>>("jobs"));
    const int descriptor = watch.descriptor();
    CHECK(!watch.wait(0ms));
    for (int round = 0; round < 20; ++round) {
      CHECK(!is_readable(descriptor, 1));
      jobs.push(round);
      CHECK(is_readable(descriptor, 60'000));
      CHECK(watch.wait(0ms));
    }
    watcher.close();
    CHECK(is_readable(descriptor, 60'000));
    CHECK(code_of([&] { watch.wait(0ms); }) == ErrorCode::closed);
  });
}

TEST_CASE("cancelling ends every wait with false, and closing with an error") {
  for_each_pair([](Engine&, Engine& watcher) {
    for (const bool closes : {false, true}) {
      const Watch watch = watcher.watch(watcher.handle<Queue<int>>("jobs"), Until::not_empty);
      std::atomic<int> expected = 0;
      const auto expect = [&](const std::function<bool()>& wait) {
        bool result = true;
        const ErrorCode code = code_of([&] { result = wait(); });
        expected += (closes ? code == ErrorCode::closed : !result) ? 1 : 0;
      };
      std::thread blocked([&] { expect([&] { return watch.wait(); }); });
      std::thread suspended([&] { expect([&] { return watcher.run(await_next(watch, Watch::for_ever)); }); });
      std::this_thread::sleep_for(3ms);
      closes ? watcher.close() : watch.cancel();
      blocked.join();
      suspended.join();
      CHECK(expected == 2);
      CHECK(watch.cancelled() == !closes);
    }
  });
}

TEST_CASE("a wait that could never end, or a watch of the wrong type, is refused") {
  const TestPool pool;
  Engine engine = pool.open();
  const Watch watch = engine.watch(engine.queue<int>("jobs"));
  CHECK(code_of([&] { engine.update([&](Transaction&) { watch.wait(); }); }) == ErrorCode::misuse);
  CHECK(code_of([&] { static_cast<void>(engine.watch(engine.handle<Set<int>>("jobs"))); }) == ErrorCode::wrong_type);
}
