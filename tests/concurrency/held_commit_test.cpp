// A commit starts whether its result is awaited, dropped or merely kept.
#include <doctest/doctest.h>

#include <chrono>
#include <coroutine>
#include <functional>
#include <thread>
#include <vector>

import modstore;
import modstore.test.pools;

using namespace modstore;
using namespace modstore::test;

namespace {

Commit insert(Transaction tx, const Set<int>& set, int key) {
  tx[set].insert(key);
  return tx.commit();
}

/// Calls `meanwhile` until a reader sees `key`. The deadline only keeps a failure from hanging.
bool appears(const Set<int>& set, int key, const std::function<void()>& meanwhile = std::this_thread::yield) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(30);
  while (!set.contains(key) && std::chrono::steady_clock::now() < deadline) meanwhile();
  return set.contains(key);
}

Task<> hold(Engine& engine, Set<int> set, std::vector<Commit>& held) {
  held.push_back(insert(co_await engine.begin(), set, 1));
}

}  // namespace

TEST_CASE("a commit whose result is only held becomes durable") {
  for (const Device device : fast_devices) {
    const TestPool pool(device);
    Engine engine = pool.open();
    const auto set = engine.set<int>("set");
    std::vector<Commit> held;
    for (int key = 0; key < 20; key += 2) {
      insert(engine.begin().wait(), set, key).wait();
      held.push_back(insert(engine.begin().wait(), set, key + 1));
      REQUIRE(appears(set, key + 1));
    }
    for (Commit& commit : held) commit.wait();
  }
}

TEST_CASE("a commit that a task only holds becomes durable before engine.run returns") {
  const TestPool pool;
  Engine engine = pool.open();
  const auto set = engine.set<int>("set");
  std::vector<Commit> held;
  engine.run(hold(engine, set, held));
  CHECK(set.contains(1));
}

TEST_CASE("a commit that is only held becomes durable through the host's executor") {
  const TestPool pool;
  std::vector<std::function<void()>> queue;
  Engine engine = pool.open({.executor = [&](std::function<void()> job) { queue.push_back(std::move(job)); }});
  const auto set = engine.set<int>("set");
  const Commit held = insert(engine.begin().wait(), set, 1);
  REQUIRE(queue.size() == 1);
  queue.front()();
  CHECK(appears(set, 1));
}
