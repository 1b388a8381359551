// Transactions that do not wait for their commit.
#include <doctest/doctest.h>
#include <poll.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <map>
#include <string>
#include <thread>
#include <utility>

import modstore;
import modstore.test.pools;

using namespace modstore;
using namespace modstore::test;
using namespace std::chrono_literals;

namespace {

using Numbers = Map<int, int>;

const Options until_flushed = {.durability = Durability::deferred, .flush_delay = 24h};

std::size_t durable_size(const TestPool& pool) {
  const auto numbers = pool.open({.read_only = true}).snapshot().find<Numbers>("numbers");
  return numbers ? numbers->size() : 0;
}

}  // namespace

TEST_CASE(
    "deferred updates are seen at once, and are durable at a flush, a durable transaction, a backup or the close") {
  for (const Device device : fast_devices) {
    const TestPool pool(device);
    Engine engine = pool.open(until_flushed);
    const Numbers numbers = engine.map<int, int>("numbers");
    for (int key = 0; key < 100; ++key) numbers.insert(key, key);
    const Snapshot early = engine.snapshot();
    CHECK(numbers.get(99) == 99);
    CHECK(engine.stats().ordering_points == 0);
    CHECK(durable_size(pool) == 0);
    engine.flush();
    CHECK(engine.stats().ordering_points == 1);
    CHECK(durable_size(pool) == 100);

    numbers.insert(100, 0);
    engine.update([](Transaction& tx) { tx.require_durable(); });
    CHECK(durable_size(pool) == 101);
    numbers.insert(101, 0);
    const TestPool copy(device);
    engine.backup(copy.path());
    CHECK(durable_size(copy) == 102);
    for (int key = 0; key < 103; ++key) numbers.insert_or_assign(key, -1);
    int changes = 0;
    for ([[maybe_unused]] const auto& change : diff(early[numbers], engine.snapshot()[numbers])) ++changes;
    CHECK(changes == 103);
    engine.close();
    CHECK(durable_size(pool) == 103);
    CHECK(early[numbers].get(7) == 7);
    CHECK(audit(pool.path()).discrepancy == "");
  }
}

TEST_CASE("deferred puts that change shadows in place spare snapshots, clones and aborted transactions") {
  const TestPool pool;
  Engine engine = pool.open({.memory_budget = 1 << 20, .durability = Durability::deferred, .flush_delay = 1ms});
  const Numbers numbers = engine.map<int, int>("numbers");
  const auto contents = [](const auto& container) { return std::map<int, int>(container.begin(), container.end()); };
  std::map<int, int> model;
  std::map<int, int> cloned;
  std::pair kept(engine.snapshot(), model);
  engine.clone("numbers", "clone");
  Random random;
  for (int step = 0; step < 20'000; ++step) {
    const int key = static_cast<int>(random.between(0, 400));
    if (random.one_in(8)) REQUIRE(numbers.insert(key, step) == model.emplace(key, step).second);
    if (!random.one_in(8)) REQUIRE(numbers.insert_or_assign(key, step) == model.insert_or_assign(key, step).second);
    if (random.one_in(10)) REQUIRE(numbers.get(key).has_value() == model.contains(key));
    if (random.one_in(20)) REQUIRE(numbers.erase(key) == (model.erase(key) != 0));
    if (random.one_in(50)) engine.begin().wait()[numbers].insert_or_assign(key, -1);
    if (random.one_in(300)) {
      REQUIRE(contents(kept.first[numbers]) == kept.second);
      kept = {engine.snapshot(), model};
    }
    if (!random.one_in(300)) continue;
    REQUIRE(contents(engine.handle<Numbers>("clone")) == std::exchange(cloned, model));
    engine.drop("clone");
    engine.clone("numbers", "clone");
  }
  engine.close();
  CHECK(contents(pool.open({.read_only = true}).snapshot().find<Numbers>("numbers").value()) == model);
  CHECK(audit(pool.path()).discrepancy == "");
}

TEST_CASE("a deferred put that changes nothing is no transaction") {
  const TestPool pool;
  Engine engine = pool.open(until_flushed);
  const Numbers numbers = engine.map<int, int>("numbers");
  for (int repeat = 0; repeat < 5; ++repeat) numbers.insert_or_assign(1, 1);
  engine.flush();
  CHECK(engine.stats().transactions == 2);
}

TEST_CASE("a watch's descriptor passes on the news of a loss") {
  const TestPool pool(Device::file_in_memory);
  Engine engine = pool.open({.max_size = 256 << 10, .durability = Durability::deferred, .flush_delay = 100ms});
  const Watch watch = engine.watch(engine.handle<Numbers>("numbers"));
  pollfd readable{watch.descriptor(), POLLIN, 0};
  CHECK(!watch.wait(0ms));
  engine.update([](Transaction& tx) { tx[tx.stack<std::string>("large")].push(std::string(400'000, 'x')); });
  REQUIRE(::poll(&readable, 1, 60'000) == 1);
  CHECK(code_of([&] { watch.wait(0ms); }) == ErrorCode::no_space);
}

TEST_CASE("a deferred update becomes durable by itself") {
  const TestPool pool;
  Engine engine = pool.open({.durability = Durability::deferred, .flush_delay = 5ms});
  const Engine reader = pool.open({.read_only = true});
  const Watch watch = reader.watch(reader.handle<Numbers>("numbers"), Until::not_empty);
  engine.map<int, int>("numbers").insert(1, 1);
  CHECK(watch.wait(600s));
}

TEST_CASE("deferred transactions commit when they fill their memory, and readers see whole ones meanwhile") {
  for (const Device device : fast_devices) {
    const TestPool pool(device);
    Options options = until_flushed;
    options.memory_budget = 128 << 10;
    Engine engine = pool.open(options);
    const Numbers numbers = engine.map<int, int>("numbers");
    std::atomic<bool> done = false;
    std::atomic<int> torn = 0;
    std::thread reader([&] {
      while (!done) {
        int total = 0;
        for (const auto& [key, value] : numbers) total += value;
        torn += total != 0 ? 1 : 0;
      }
    });
    Random random;
    for (int step = 0; step < 3000; ++step) {
      engine.update([&](Transaction& tx) {
        for (const int change : {step, -step}) {
          const int key = static_cast<int>(random.between(0, 300));
          tx[numbers].insert_or_assign(key, tx[numbers].get(key).value_or(0) + change);
        }
        if (step % 500 == 0) tx[tx.stack<std::string>("spilled")].push(std::string(300'000, 'x'));
      });
    }
    done = true;
    reader.join();
    CHECK(torn == 0);
    CHECK(engine.stats().transactions > 2500);
    engine.close();
    CHECK(audit(pool.path()).discrepancy == "");
  }
}

TEST_CASE("a deferred commit that fails in the background is reported, and nothing later is committed") {
  const TestPool pool(Device::file_in_memory);
  Engine engine = pool.open({.max_size = 256 << 10, .durability = Durability::deferred, .flush_delay = 0ms});
  const Numbers numbers = engine.map<int, int>("numbers");
  const auto large = engine.stack<std::string>("large");
  numbers.insert(1, 1);
  engine.flush();
  large.push(std::string(400'000, 'x'));
  Failure failure;
  while (failure.code == Failure::no_error) failure = failure_of([&] { numbers.insert_or_assign(2, 2); });
  CHECK(failure.code == ErrorCode::no_space);
  CHECK(failure.says("are lost"));
  CHECK(code_of([&] { engine.flush(); }) == ErrorCode::no_space);
  CHECK(numbers.size() == 1);
  CHECK(code_of([&] { engine.close(); }) == ErrorCode::no_space);
  CHECK(durable_size(pool) == 1);
}
