// A file stays near its data: within twice the most that has been live, 16 MiB, and two of its largest value.
#include <doctest/doctest.h>

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

import modstore;
import modstore.test.effort;
import modstore.test.pools;

using namespace modstore;
using namespace modstore::test;

namespace {

using Table = Map<int, std::string>;

constexpr std::uint64_t mib = 1 << 20;

void put_many(Engine& engine, int first, int count, std::size_t size, char filler = 'x') {
  const Table table = engine.map<int, std::string>("table");
  engine.update([&](Transaction& tx) {
    for (int key = first; key < first + count; ++key) tx[table].insert_or_assign(key, std::string(size, filler));
  });
}

/// Returns how many values fitted.
int fill(Engine& engine, std::size_t size) {
  int count = 0;
  REQUIRE(code_of([&] {
            for (;; count += 100) put_many(engine, count, 100, size);
          }) == ErrorCode::no_space);
  return count;
}

/// Leaves a full pool with one small value in ten.
void fragment(Engine& engine) {
  const Table table = engine.map<int, std::string>("table");
  for (int key = 0, count = fill(engine, 200); key < count; ++key) {
    if (key % 10 != 0) table.erase(key);
  }
}

}  // namespace

TEST_CASE("steady overwrites with values of mixed sizes keep the file within its bound") {
  constexpr std::uint64_t largest = mib;
  const std::string bytes(largest, 'x');
  for (const Device device : fast_devices) {
    CAPTURE(device);
    const TestPool pool(device);
    Engine engine = pool.open();
    const Table table = engine.map<int, std::string>("table");
    Random random;
    std::vector<std::uint64_t> sizes(20'000);
    std::uint64_t live = 0;
    std::uint64_t peak = 0;
    for (int commit = 0; commit < shortened(30'000); ++commit) {
      engine.update([&](Transaction& tx) {
        for (int made = 0; made < 10; ++made) {
          const std::uint64_t odds = random.below(1000);
          const std::uint64_t size = random.below(odds < 700 ? 128 : odds < 970 ? 3000 : odds < 999 ? 30'000 : largest);
          const std::uint64_t key = random.below(sizes.size());
          tx[table].insert_or_assign(static_cast<int>(key), std::string_view(bytes).substr(0, size));
          live += size - sizes[key];
          sizes[key] = size;
        }
      });
      peak = std::max(peak, live);
    }
    CHECK(engine.stats().pool_size <= (2 * peak) + (16 * mib) + (2 * largest));
    std::uint64_t stored = 0;
    for (const auto [key, value] : engine.snapshot()[table]) stored += value.size() == sizes[key] ? value.size() : 0;
    CHECK(stored == live);
    engine.close();
    CHECK(audit(pool.path()).discrepancy == "");
  }
}

TEST_CASE("one large value takes little more than its size") {
  for (const Device device : fast_devices) {
    const TestPool pool(device);
    Engine engine = pool.open();
    put_many(engine, 0, 1, 40 * mib);
    CHECK(engine.stats().pool_size < 45 * mib);
  }
}

TEST_CASE("a reload after clear reuses the space") {
  for (const Device device : fast_devices) {
    const TestPool pool(device);
    Engine engine = pool.open();
    std::uint64_t first = 0;
    for (int round = 0; round < 5; ++round) {
      engine.map<int, std::string>("table").clear();
      put_many(engine, 0, 20'000, 1000);
      if (round == 0) first = engine.stats().pool_size;
    }
    CHECK(engine.stats().pool_size <= first * 9 / 4);
  }
}

TEST_CASE("a bounded pool whose free space is in crumbs takes large values, from one caller or from a batch") {
  for (const bool batched : {false, true}) {
    CAPTURE(batched);
    const TestPool pool;
    Engine engine = pool.open({.max_size = 4 * mib});
    const auto large = engine.queue<std::string>("large");
    fragment(engine);
    const Table table = engine.map<int, std::string>("table");
    const std::size_t kept = table.size();
    for (int count = 0; count < 36; ++count) {
      const std::string value(64 << 10, static_cast<char>(count));
      if (!batched) {
        large.push(value);
        continue;
      }
      Transaction first = engine.begin().wait();
      first[large].push(value);
      Commit earlier = first.commit();
      engine.update([&](Transaction& tx) { tx[table].insert_or_assign(10 * count, std::string(200, 'y')); });
      earlier.wait();
    }
    CHECK(table.size() == kept);
    CHECK(large.front() == std::string(64 << 10, 0));
    engine.close();
    CHECK(audit(pool.path()).discrepancy == "");
    CHECK(pool_tools::check(pool.path()).clean());
  }
}

TEST_CASE("a snapshot taken after clear holds nothing of what was cleared") {
  const TestPool pool;
  Engine engine = pool.open({.max_size = 8 * mib});
  const int capacity = fill(engine, 1000);
  engine.map<int, std::string>("table").clear();
  const Snapshot empty = engine.snapshot();
  CHECK(fill(engine, 1000) >= capacity * 9 / 10);
  CHECK(empty.find<Table>("table")->empty());
}

TEST_CASE("a reader holds only its own version while writers come and go") {
  const TestPool pool;
  Engine writer = pool.open();
  put_many(writer, 0, 1000, 1000, 'a');
  const Snapshot old = pool.open({.read_only = true}).snapshot();
  for (int session = 0; session < 40; ++session) {
    writer.close();
    writer = pool.open();
    for (int first = 0; first < 1000; first += 100)
      put_many(writer, first, 100, 1000, static_cast<char>('b' + session));
  }
  CHECK(writer.stats().pool_size < 8 * mib);
  const Table::View view = old.find<Table>("table").value();
  CHECK(std::ranges::count_if(view, [](const auto& entry) { return entry.second == std::string(1000, 'a'); }) == 1000);
}
