// Giving space back in place.
#include <doctest/doctest.h>
#include <sys/stat.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <thread>

import modstore;
import modstore.test.effort;
import modstore.test.pools;

using namespace modstore;
using namespace modstore::test;

namespace {

using Table = Map<int, std::string>;
using SizeOf = std::function<std::size_t(int)>;

constexpr std::uint64_t mib = 1 << 20;

std::string value_for(int key, const SizeOf& size_of) { return std::string(size_of(key), static_cast<char>(key)); }

template <class Handle>
void load(Engine& engine, const Handle& table, int count, int stride, const SizeOf& size_of) {
  engine.update([&](Transaction& tx) {
    for (int key = 0; key < count; key += stride) tx[table].insert(key, value_for(key, size_of));
  });
}

template <class Handle>
void erase_nine_in_ten(Engine& engine, const Handle& table, int count) {
  for (int first = 0; first < count; first += 1000) {
    engine.update([&](Transaction& tx) {
      for (int key = first; key < first + 1000; ++key) {
        if (key % 10 != 0) tx[table].erase(key);
      }
    });
  }
}

template <class View>
bool holds_every_tenth(const View& view, int count, const SizeOf& size_of) {
  int found = 0;
  for (const auto [key, value] : view) found += key % 10 == 0 && value == value_for(key, size_of) ? 1 : 0;
  return found == count / 10 && view.size() == static_cast<std::size_t>(found);
}

std::uint64_t bytes_on_disk(const std::string& path) {
  struct stat status{};
  REQUIRE(::stat(path.c_str(), &status) == 0);
  return status.st_blocks * 512;
}

template <class Handle>
void check_against_fresh_load(Device device, int count, const SizeOf& size_of) {
  const TestPool fresh(device);
  Engine engine = fresh.open();
  const Handle loaded = engine.handle<Handle>("table");
  engine.create(loaded);
  load(engine, loaded, count, 10, size_of);
  engine.close();

  const TestPool pool(device);
  engine = pool.open();
  const Handle table = engine.handle<Handle>("table");
  engine.create(table);
  load(engine, table, count, 1, size_of);
  erase_nine_in_ten(engine, table, count);
  engine.clone("table", "clone");
  engine.create_snapshot("kept");
  const ShrinkReport report = engine.shrink();
  CHECK(report.size_after == std::filesystem::file_size(pool.path()));
  CHECK(report.size_before > 4 * report.size_after);
  CHECK(holds_every_tenth(engine.snapshot()[table], count, size_of));
  CHECK(holds_every_tenth(engine.snapshot("kept").find<Handle>("clone").value(), count, size_of));
  engine.close();
  CHECK(std::filesystem::file_size(pool.path()) <= std::filesystem::file_size(fresh.path()) * 13 / 10);
  CHECK(audit(pool.path()).discrepancy == "");
  CHECK(pool_tools::check(pool.path()).clean());
}

std::size_t a_kibibyte(int) { return 1000; }

}  // namespace

TEST_CASE("after 90% is erased, shrink leaves at most 1.3 times a fresh load, and snapshots and clones still share") {
  for (const Device device : fast_devices) {
    CAPTURE(device);
    const SizeOf small = [](int) { return 24; };
    check_against_fresh_load<Table>(device, 400'000, small);
    check_against_fresh_load<OrderedMap<int, std::string>>(device, 400'000, small);
    check_against_fresh_load<Table>(device, 30'000,
                                    [](int key) { return key % 3001 % 700 == 0 ? 600'000 : key % 1500; });
  }
}

TEST_CASE("beside a reader that holds the end, shrink punches holes, and cuts once it has gone") {
  for (const Device device : fast_devices) {
    CAPTURE(device);
    const TestPool pool(device);
    Engine engine = pool.open();
    const Table early = engine.map<int, std::string>("early");
    const Table late = engine.map<int, std::string>("late");
    load(engine, early, 20'000, 1, a_kibibyte);
    load(engine, late, 10'000, 10, a_kibibyte);
    early.clear();
    const Engine reader = pool.open({.read_only = true});
    std::optional<Snapshot> held = reader.snapshot();

    const ShrinkReport report = engine.shrink();
    CHECK(report.size_after > 20 * mib);
    CHECK(report.punched > 15 * mib);
    CHECK(bytes_on_disk(pool.path()) <= report.size_after - report.punched);
    CHECK(holds_every_tenth(held->find<Table>("late").value(), 10'000, a_kibibyte));

    load(engine, early, 10'000, 1, a_kibibyte);
    CHECK(engine.stats().pool_size == report.size_after);
    early.clear();
    held.reset();
    CHECK(engine.shrink().size_after < 2 * mib);
    CHECK(holds_every_tenth(reader.snapshot().find<Table>("late").value(), 10'000, a_kibibyte));
    load(engine, early, 20'000, 1, a_kibibyte);
    CHECK(reader.find<Table>("early")->size() == 20'000);
    engine.close();
    CHECK(audit(pool.path()).discrepancy == "");
  }
}

TEST_CASE("a check that is under way keeps the file from being cut") {
  const TestPool pool;
  Engine engine = pool.open();
  const Table table = engine.map<int, std::string>("table");
  load(engine, table, 5000, 1, a_kibibyte);
  load(engine, engine.map<int, std::string>("dropped"), 20'000, 1, a_kibibyte);
  engine.drop("dropped");
  std::optional<ShrinkReport> beside;
  const auto shrink_once = [&](auto...) {
    if (!beside) beside = engine.shrink();
  };
  CHECK(pool_tools::check(pool.path(), {.progress = shrink_once}).clean());
  REQUIRE(beside);
  CHECK(beside->size_after == beside->size_before);
  CHECK(engine.shrink().size_after < beside->size_before / 3);
}

TEST_CASE("shrinking goes on between other threads' commits and reads") {
  const TestPool pool;
  Engine engine = pool.open();
  const Table table = engine.map<int, std::string>("table");
  const auto log = engine.vector<int>("log");
  const Engine reader = pool.open({.read_only = true});
  std::atomic<bool> done = false;
  int pushed = 0;
  bool reads_agree = true;
  std::thread writing([&] {
    for (; !done; ++pushed) log.push_back(pushed);
  });
  std::thread reading([&] {
    while (!done) {
      const auto view = reader.snapshot().find<Vector<int>>("log").value();
      reads_agree &= view.back().value_or(-1) == static_cast<int>(view.size()) - 1;
    }
  });
  for (int round = 0; round < shortened(10); ++round) {
    table.clear();
    load(engine, table, 20'000, 1, a_kibibyte);
    erase_nine_in_ten(engine, table, 20'000);
    engine.shrink();
    CHECK(holds_every_tenth(engine.snapshot()[table], 20'000, a_kibibyte));
  }
  done = true;
  writing.join();
  reading.join();
  CHECK(reads_agree);
  CHECK(log.size() == static_cast<std::size_t>(pushed));
  engine.close();
  CHECK(audit(pool.path()).discrepancy == "");
}

TEST_CASE("a pool that stays mostly empty shrinks by itself, unless an option says no") {
  const TestPool kept_pool;
  const TestPool pool;
  Engine kept = kept_pool.open({.auto_shrink = false});
  Engine engine = pool.open();
  for (Engine* each : {&kept, &engine}) {
    const Table table = each->map<int, std::string>("table");
    load(*each, table, 40'000, 1, a_kibibyte);
    table.clear();
  }
  for (int waited = 0; waited < 3000 && engine.stats().pool_size > mib; ++waited) {
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
  }
  CHECK(engine.stats().pool_size <= mib);
  CHECK(kept.stats().pool_size > 40 * mib);
}

TEST_CASE("a pool that a reader kept from shrinking by itself tries again") {
  const TestPool pool;
  Engine engine = pool.open();
  load(engine, engine.map<int, std::string>("dropped"), 40'000, 1, a_kibibyte);
  load(engine, engine.map<int, std::string>("kept"), 1000, 10, a_kibibyte);
  engine.drop("dropped");
  std::optional<Snapshot> held = engine.snapshot();
  const auto await = [](const std::function<bool()>& condition) {
    for (int waited = 0; waited < 3000 && !condition(); ++waited)
      std::this_thread::sleep_for(std::chrono::milliseconds(100));
    REQUIRE(condition());
  };
  await([&] { return engine.snapshot().version() > held->version() + 2; });
  std::this_thread::sleep_for(std::chrono::seconds(1));
  CHECK(bytes_on_disk(pool.path()) > 40 * mib);
  held.reset();
  await([&] { return engine.stats().pool_size < mib; });
}

TEST_CASE("shrink is refused where an update would be") {
  const TestPool pool;
  Engine engine = pool.open();
  CHECK(code_of([&] { pool.open({.read_only = true}).shrink(); }) == ErrorCode::read_only);
  CHECK(code_of([&] { engine.update([&](Transaction&) { engine.shrink(); }); }) == ErrorCode::misuse);
  const ShrinkReport report = engine.shrink();
  CHECK(report.size_after == report.size_before);
  engine.close();
  CHECK(code_of([&] { engine.shrink(); }) == ErrorCode::closed);
}
