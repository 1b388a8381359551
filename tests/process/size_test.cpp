// Large pools.
#include <doctest/doctest.h>

#include <cstdint>
#include <string>

import modstore;
import modstore.test.pools;

using namespace modstore;
using namespace modstore::test;

TEST_CASE("a million overwrites of a thousand keys leave the pool's size flat, with an old snapshot open") {
  for (const Device device : fast_devices) {
    CAPTURE(device);
    const TestPool pool(device);
    Engine engine = pool.open();
    const auto map = engine.map<std::uint64_t, std::uint64_t>("map");
    for (std::uint64_t key = 0; key < 1000; ++key) map.insert(key, key);
    const Snapshot old = engine.snapshot();
    Random random;
    const int per_commit = device == Device::pmem ? 1 : 10;
    std::uint64_t settled_size = 0;
    for (int done = 0; done < 1'000'000; done += per_commit) {
      if (done == 50'000) settled_size = engine.stats().pool_size;
      engine.update([&](Transaction& tx) {
        for (int i = 0; i < per_commit; ++i) tx[map].insert_or_assign(random.below(1000), random());
      });
    }
    CHECK(engine.stats().pool_size == settled_size);
    CHECK(settled_size <= 2 << 20);
    for (std::uint64_t key = 0; key < 1000; ++key) REQUIRE(old[map].get(key) == key);
  }
}

TEST_CASE("a snapshot or clone of a million entries adds under 16 KiB, and so does restoring") {
  const TestPool pool;
  pool.open().update([](Transaction& tx) {
    const auto map = tx[tx.map<int, int>("map")];
    for (int key = 0; key < 1'000'000; ++key) map.insert(key, key);
  });
  const std::uint64_t before = audit(pool.path()).reachable_bytes;
  Engine engine = pool.open();
  engine.create_snapshot("kept");
  engine.clone("map", "copy");
  engine.map<int, int>("map").erase(5);
  engine.restore_snapshot("kept");
  CHECK(engine.stats().bytes_written < 16 << 10);
  CHECK(engine.map<int, int>("map").get(5) == 5);
  engine.close();
  CHECK(audit(pool.path()).reachable_bytes - before < 16 << 10);
}

TEST_CASE("a stack of ten million is dropped, and all its space comes back") {
  const TestPool pool;
  Engine engine = pool.open({.memory_budget = 16 << 20});
  const auto stack = engine.stack<std::uint32_t>("stack");
  engine.update([&](Transaction& tx) {
    const auto shadow = tx[stack];
    for (std::uint32_t value = 1; value <= 10'000'000; ++value) shadow.push(value);
  });
  CHECK(stack.top() == 10'000'000);
  CHECK(engine.drop("stack"));
  engine.close();
  const Audit result = audit(pool.path());
  CHECK(result.discrepancy == "");
  CHECK(result.reachable_bytes == 0);
}

TEST_CASE("a value many times the size of any buffer comes back as it went in") {
  const std::string value = Random().bytes((24 << 20) + 1);
  for (const Device device : real_devices) {
    const TestPool pool(device);
    pool.open().map<int, std::string>("map").insert(1, value);
    Engine engine = pool.open();
    CHECK((engine.snapshot()[engine.map<int, std::string>("map")].peek(1) == value));
  }
}
