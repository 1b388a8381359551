// Several engines and processes on one pool.
#include <doctest/doctest.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <deque>
#include <exception>
#include <filesystem>
#include <fstream>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <thread>
#include <utility>
#include <vector>

import modstore;
import modstore.test.child;
import modstore.test.effort;
import modstore.test.pools;

using namespace modstore;
using namespace modstore::test;
using namespace std::chrono_literals;

namespace {

using Texts = Map<std::uint64_t, std::string>;
using Model = std::map<std::uint64_t, std::string>;

const Options shared = {.sharing = Sharing::shared};

std::string process_name(int id) { return "process " + std::to_string(id); }

void await(const std::atomic<std::int64_t>& counter, Child& child) {
  for (; counter == 0; ::usleep(200)) REQUIRE(child.running());
}

Model contents(const Snapshot& version) {
  Model found;
  const auto texts = version.find<Texts>("texts");
  for (const auto& [key, text] : *texts) found.emplace(key, text);
  return found;
}

void change_at_random(Engine& engine, Model& model, Random& random) {
  engine.update([&](Transaction& tx) {
    const auto texts = tx[tx.map<std::uint64_t, std::string>("texts")];
    for (std::uint64_t left = random.between(1, random.one_in(10) ? 100 : 3); left > 0; --left) {
      const std::uint64_t key = random.between(0, 600);
      model[key].assign(random.between(1, random.one_in(20) ? 9000 : 60), static_cast<char>(random()));
      texts.insert_or_assign(key, model[key]);
    }
    if (random.one_in(20) && !tx.drop("clone")) tx.clone("texts", "clone");
    if (!random.one_in(150)) return;
    texts.clear();
    model.clear();
  });
}

Task<> increment(Engine& engine, Map<int, int> counters, bool& done) {
  Transaction tx = co_await engine.begin();
  tx[counters].insert_or_assign(0, tx[counters].get(0).value_or(0) + 1);
  co_await tx.commit();
  done = true;
}

Task<> end_meanwhile(Transaction& tx, const bool& others_are_done) {
  CHECK(!others_are_done);
  tx.abort();
  co_return;
}

}  // namespace

TEST_CASE("engines that take turns agree with a model, spare old versions, and keep exact accounts") {
  for (const Device device : fast_devices) {
    CAPTURE(device);
    const TestPool pool(device);
    Random random;
    Options options = shared;
    options.verify_reads = true;
    options.memory_budget = 16 << 10;
    std::array engines = {pool.open(options), pool.open(options), pool.open(options)};
    std::vector<std::pair<Snapshot, Model>> kept;
    Model model;
    for (int step = 0; step < shortened(4000); ++step) {
      Engine& engine = engines.at(random.between(0, random.one_in(30) ? 2 : 1));
      if (random.one_in(200)) engine = pool.open(options);
      change_at_random(engine, model, random);
      if (random.one_in(25)) kept.emplace_back(engines.at(random.between(0, 2)).snapshot(), model);
      if (kept.size() < 5) continue;
      const auto old = kept.begin() + static_cast<std::ptrdiff_t>(random.between(0, 4));
      REQUIRE(contents(old->first) == old->second);
      kept.erase(old);
    }
    CHECK(contents(engines[2].snapshot()) == model);
    CHECK(engines[0].stats().pool_size < (16 + 4) << 20);  // The versions that are held take under 2 MiB.
    for (Engine& engine : engines) engine.close();
    CHECK(audit(pool.path()).discrepancy == "");
  }
}

TEST_CASE("a pool in use names its holder and the option, and open can wait for it") {
  const TestPool pool;
  const auto opened = shared_counter();
  Child holder([&] {
    const Engine engine = pool.open();
    for (*opened = 1;;) ::pause();
  });
  await(*opened, holder);
  for (const Options& options : {Options{}, shared, Options{.open_timeout = 20ms}}) {
    const Failure failure = failure_of([&] { static_cast<void>(pool.open(options)); });
    CHECK(failure.code == ErrorCode::in_use);
    CHECK(failure.says(process_name(holder.id())));
    CHECK(failure.says("Sharing::shared"));
  }
  CHECK(pool.open({.read_only = true}).stats().other_writer == holder.id());
  const std::jthread killer([&] {
    std::this_thread::sleep_for(30ms);
    holder.kill();
  });
  const Engine patient = pool.open({.sharing = Sharing::shared, .open_timeout = 600s});
  CHECK(failure_of([&] { static_cast<void>(pool.open()); }).says(process_name(::getpid())));
}

TEST_CASE("a writer that is stopped in its turn is named in a time-out, and one that is killed holds nobody up") {
  for (const Device device : fast_devices) {
    const TestPool pool(device);
    const auto has_turn = shared_counter();
    Child holder([&] {
      Engine engine = pool.open(shared);
      engine.update([&](Transaction& tx) {
        tx.set<int>("never committed");
        for (*has_turn = 1;;) ::pause();
      });
    });
    await(*has_turn, holder);
    holder.stop();
    Engine engine = pool.open({.sharing = Sharing::shared, .turn_timeout = 30ms});
    CHECK(engine.containers().empty());
    const Failure failure = failure_of([&] { engine.set<int>("mine"); });
    CHECK(failure.code == ErrorCode::timed_out);
    CHECK(failure.says(process_name(holder.id())));
    bool done = false;
    CHECK(code_of([&] { engine.run(increment(engine, engine.handle<Map<int, int>>("x"), done)); }) ==
          ErrorCode::timed_out);
    holder.kill();
    engine.set<int>("mine");
    CHECK(engine.containers().size() == 1);
  }
}

TEST_CASE("coroutines wait for the turn without holding up their loop, and then share commits") {
  const TestPool pool(Device::file_in_memory);
  Engine engine = pool.open(shared);
  Engine other = pool.open(shared);
  const auto counters = engine.map<int, int>("counters");
  Transaction in_the_way = other.begin().wait();
  bool done = false;
  std::vector<Task<>> tasks;
  tasks.reserve(101);
  for (int task = 0; task < 100; ++task) tasks.push_back(increment(engine, counters, done));
  tasks.push_back(end_meanwhile(in_the_way, done));
  engine.run(when_all(std::move(tasks)));
  CHECK(other.handle<Map<int, int>>("counters").get(0) == 100);
  CHECK(engine.stats().commits < 50);
}

TEST_CASE("a callback that updates does not stop a coroutine from getting the turn") {
  const TestPool pool(Device::file_in_memory);
  Engine engine = pool.open(shared);
  Engine other = pool.open(shared);
  const auto counters = engine.map<int, int>("counters");
  std::atomic<int> stage = 0;
  Transaction first = engine.begin().wait();
  first[counters].insert(1, 1);
  first.commit().then([&, caller = std::this_thread::get_id()](const std::exception_ptr&) {
    for (stage = 1; stage != 2 && std::this_thread::get_id() != caller;) std::this_thread::yield();
    std::this_thread::sleep_for(20ms);
    counters.insert(2, 2);
    stage = 3;
  });
  while (stage == 0) std::this_thread::yield();
  other.set<int>("news");
  int waiting = 1;
  stage.compare_exchange_strong(waiting, 2);
  bool done = false;
  engine.run(increment(engine, counters, done));
  while (stage != 3) std::this_thread::yield();
  CHECK(counters.size() == 3);
}

TEST_CASE("a long window of snapshots on a shared pool holds only what it spans") {
  const TestPool pool(Device::file_in_memory);
  Engine engine = pool.open(shared);
  const Texts texts = engine.map<std::uint64_t, std::string>("texts");
  std::deque<Snapshot> window;
  for (int step = 0; step < 2500; ++step) {
    texts.insert_or_assign(0, std::to_string(step) + std::string(20'000, 'x'));
    window.push_back(engine.snapshot());
    if (window.size() <= 150) continue;
    REQUIRE(std::stoi(*window.front()[texts].get(0)) == step - 150);
    window.pop_front();
  }
  CHECK(engine.stats().pool_size < (2 * 150 * 20'000) + (16 << 20));
}

TEST_CASE("a damaged census is only a lost shortcut to writers that take turns") {
  const TestPool pool;
  Random random;
  Model model;
  {
    Engine engine = pool.open();
    for (int step = 0; step < 50; ++step) change_at_random(engine, model, random);
  }
  const auto census = static_cast<std::streamoff>(audit(pool.path()).census_offset);
  std::fstream(pool.path(), std::ios::in | std::ios::out).seekp(census + 16).write("damage", 6);
  std::array engines = {pool.open(shared), pool.open(shared)};
  for (Engine& engine : engines) engine.update([](Transaction&) {});
  for (int step = 0; step < 300; ++step) change_at_random(engines.at(step % 2), model, random);
  CHECK(contents(engines[0].snapshot()) == model);
  for (Engine& engine : engines) engine.close();
  CHECK(audit(pool.path()).discrepancy == "");
}

TEST_CASE("a shared pool shrinks beside an idle writer, which then goes on") {
  const TestPool pool(Device::file_in_memory);
  Engine idle = pool.open(shared);
  const Texts texts = idle.map<std::uint64_t, std::string>("texts");
  for (std::uint64_t key = 0; key < 200; ++key) texts.insert(key, std::string(100'000, 'x'));
  Engine shrinker = pool.open(shared);
  shrinker.update([](Transaction& tx) {
    for (std::uint64_t key = 0; key < 195; ++key) tx[*tx.find<Texts>("texts")].erase(key);
  });
  for (int attempt = 0; attempt < 20 && shrinker.shrink().size_after > 4 << 20;) ++attempt;
  CHECK(std::filesystem::file_size(pool.path()) <= 4 << 20);
  for (std::uint64_t key = 0; key < 100; ++key) texts.insert(key, std::string(100'000, 'y'));
  CHECK(texts.get(199) == std::string(100'000, 'x'));
  shrinker.close();
  idle.close();
  CHECK(audit(pool.path()).discrepancy == "");
}

TEST_CASE("what does not go with sharing is refused") {
  const TestPool pool;
  const TestPool second;
  const Options both = {.sharing = Sharing::shared, .durability = Durability::deferred};
  CHECK(code_of([&] { static_cast<void>(pool.open(both)); }) == ErrorCode::invalid_argument);
  CHECK(!std::filesystem::exists(pool.path()));
  Engine one = pool.open(shared);
  Engine two = second.open();
  const auto change_both = [](Transaction& first, Transaction& other) {
    first.set<int>("a");
    other.set<int>("b");
  };
  CHECK(code_of([&] { update(one, two, change_both); }) == ErrorCode::invalid_argument);
  CHECK(one.containers().size() + two.containers().size() == 0);
}

TEST_CASE("a read-only engine reads, pins and waits in a forked child") {
  const TestPool pool;
  Engine writer = pool.open();
  const auto numbers = writer.map<int, int>("numbers");
  numbers.insert(0, 0);
  const Engine reader = pool.open({.read_only = true, .verify_reads = true});
  const auto read = reader.handle<Map<int, int>>("numbers");
  const Watch parents = reader.watch(read);
  REQUIRE(read.get(0) == 0);
  const auto pinned = shared_counter();
  Child child([&] {
    ensure(code_of([&] { parents.wait(0ms); }) == ErrorCode::misuse, "a watch stays the parent's");
    const Snapshot old = reader.snapshot();
    const Watch watch = reader.watch(read);
    *pinned = 1;
    while (read.get(0) != 3000) ensure(watch.wait(600s), "a commit wakes the child");
    ensure(old[read].get(0) == 0, "the child's snapshot is spared");
  });
  await(*pinned, child);
  for (int value = 1; value <= 3000; ++value) numbers.insert_or_assign(0, value);
  CHECK(child.wait() == 0);
  CHECK(read.get(0) == 3000);
}

TEST_CASE("stats tell of space, pins and latency, in the writer and beside it") {
  const TestPool pool(Device::file_in_memory);
  Engine writer = pool.open();
  const Texts texts = writer.map<std::uint64_t, std::string>("texts");
  const Engine reader = pool.open({.read_only = true});
  std::optional<Snapshot> old = reader.snapshot();
  for (std::uint64_t key = 0; key < 100; ++key) texts.insert(key, std::string(10'000, 'x'));
  for (const Stats& stats : {writer.stats(), reader.stats()}) {
    CHECK(stats.live_bytes > 950'000);
    CHECK(stats.live_bytes < 1'100'000);
    CHECK(stats.live_bytes + stats.free_bytes == std::filesystem::file_size(pool.path()));
    CHECK(stats.version == old->version() + 100);
    CHECK(stats.oldest_pinned_version == old->version());
  }
  old.reset();
  const Stats stats = writer.stats();
  CHECK(stats.oldest_pinned_version == stats.version);
  CHECK(stats.commit_latency.median > 0ns);
  CHECK(stats.commit_latency.median <= stats.commit_latency.p99);
  CHECK(stats.commit_latency.p99 <= stats.commit_latency.longest);
}

TEST_CASE("a killed writer that defers leaves a prefix of its transactions, with all that it flushed") {
  Random random;
  for (const Device device : fast_devices) {
    const TestPool pool(device);
    const auto flushed = shared_counter();
    for (int life = 0; life < shortened(20); ++life) {
      const std::int64_t before = *flushed;
      Child writer([&] {
        Engine engine = pool.open({.memory_budget = 256 << 10, .durability = Durability::deferred, .flush_delay = 1ms});
        const auto numbers = engine.vector<std::int64_t>("numbers");
        for (auto next = static_cast<std::int64_t>(numbers.size());; ++next) {
          numbers.push_back(next);
          if (next % 997 != 0) continue;
          engine.flush();
          *flushed = next + 1;
        }
      });
      for (; *flushed == before; ::usleep(200)) REQUIRE(writer.running());
      std::this_thread::sleep_for(std::chrono::microseconds(random.between(0, 3000)));
      writer.kill();
      std::int64_t count = 0;
      const auto numbers = pool.open({.read_only = true}).snapshot().find<Vector<std::int64_t>>("numbers");
      for (const std::int64_t number : *numbers) count += number == count ? 1 : 1'000'000'000;
      REQUIRE(count >= *flushed);
      REQUIRE(count == static_cast<std::int64_t>(numbers->size()));
    }
    CHECK(pool_tools::check(pool.path()).clean());
  }
}
