// Readers in other processes.

#include <doctest/doctest.h>

#include <chrono>
#include <deque>
#include <optional>
#include <thread>

#include "harness.hpp"

import modstore;
import modstore.test.child;
import modstore.test.scratch;

namespace modstore::test {
namespace {

struct Accounts {
  static constexpr int count = 500;
  static constexpr std::int64_t total = std::int64_t{count} * 100;
  /// The balance in decimal, then padding: nodes of many sizes take each other's places.
  using Handle = Map<int, std::string>;

  static Engine create(const std::string& path, Medium medium) {
    Engine engine = Engine::open(path, {medium});
    engine.update([](Transaction& tx) {
      for (int account = 0; account < count; ++account) tx[tx.map<int, std::string>("accounts")].insert(account, "100");
    });
    return engine;
  }

  static void transfer(Engine& engine, Random& random) {
    const auto accounts = engine.handle<Handle>("accounts");
    engine.update([&](Transaction& tx) {
      for (const int amount : {-7, 7}) {
        const int account = static_cast<int>(random.below(count));
        const std::int64_t balance = std::stoll(tx[accounts].get(account).value_or("")) + amount;
        tx[accounts].insert_or_assign(account, std::to_string(balance) + std::string(random.below(200), ' '));
      }
    });
  }

  static std::int64_t sum(const Snapshot& snapshot) {
    std::int64_t sum = 0;
    if (const auto accounts = snapshot.find<Handle>("accounts")) {
      for (const auto [account, balance] : *accounts) sum += std::stoll(std::string(balance));
    }
    return sum;
  }
};

void pause_briefly() { std::this_thread::sleep_for(std::chrono::milliseconds(1)); }

TEST_CASE("another process always gets the same total during transfers, and so does every backup") {
  for (const Medium medium : {Medium::file, Medium::pmem}) {
    const Scratch scratch;
    const std::string pool = scratch.path("pool");
    Accounts::create(pool, medium).close();
    const auto acknowledged = shared_counter();
    const auto allowed = shared_counter();  // However the two are scheduled, the writer stays within reach.
    const auto write = [&] {
      Random random(*acknowledged);
      while (true) {
        Engine engine = Engine::open(pool, {medium});
        for (std::uint64_t left = random.below(4000); left > 0; --left) {
          while (*acknowledged > *allowed) pause_briefly();
          Accounts::transfer(engine, random);
          *acknowledged = static_cast<std::int64_t>(engine.snapshot().version());
        }
      }
    };

    const Engine reader = Engine::open(pool, {.read_only = true});
    std::deque<Snapshot> held = {reader.snapshot()};
    // The reader stays while writers close, are killed and recover.
    for (int writer = 0; writer < 5; ++writer) {
      Child child(write);
      const std::int64_t goal = *acknowledged + 6000;
      for (int round = 0; *acknowledged < goal; ++round) {
        REQUIRE(child.running());
        const auto durable = static_cast<std::uint64_t>(acknowledged->load());
        *allowed = *acknowledged + 500;
        const Snapshot now = reader.snapshot();
        REQUIRE(now.version() >= std::max(durable, held.back().version()));
        REQUIRE(Accounts::sum(now) == Accounts::total);
        REQUIRE(Accounts::sum(held.front()) == Accounts::total);
        if (round % 4 == 0) held.push_back(now);
        if (held.size() > 4) held.pop_front();
        if (round % 16 != 0) continue;
        reader.backup(scratch.path("backup"), {.overwrite = true});
        REQUIRE(Accounts::sum(Engine::open(scratch.path("backup")).snapshot()) == Accounts::total);
        pause_briefly();
      }
    }
    // Each of the 30,000 commits wrote over a kilobyte, so space was reused many times over.
    CHECK(reader.stats().pool_size < 24 << 20);
  }
}

TEST_CASE("backups by the writing engine are consistent while another thread writes") {
  const Scratch scratch;
  Engine engine = Accounts::create(scratch.path("pool"), Medium::pmem);
  const std::jthread writer([&](const std::stop_token& stop) {
    for (Random random; !stop.stop_requested();) Accounts::transfer(engine, random);
  });
  while (engine.stats().commits < 10'000) {
    engine.backup(scratch.path("backup"), {.overwrite = true});
    REQUIRE(Accounts::sum(Engine::open(scratch.path("backup")).snapshot()) == Accounts::total);
  }
}

TEST_CASE("a reader in another process holds on to its version's space, and once killed pins nothing") {
  for (const Medium medium : {Medium::file, Medium::pmem}) {
    for (const bool killed : {false, true}) {
      const Scratch scratch;
      Engine engine = Engine::open(scratch.path("pool"), {.medium = medium, .max_size = 1 << 20});
      const auto blobs = engine.stack<std::string>("blobs");
      blobs.push(std::string(600 << 10, 'a'));
      const auto state = shared_counter();
      Child reader([&] {
        const Snapshot snapshot = Engine::open(scratch.path("pool"), {.read_only = true}).snapshot();
        for (*state = 1; *state == 1;) pause_briefly();
        const auto view = snapshot.find<Stack<std::string>>("blobs");
        ensure(view && view->top() == std::string(600 << 10, 'a'), "the snapshot is as it was");
      });
      while (*state == 0 && reader.running()) pause_briefly();

      blobs.clear();
      CHECK_FAILS(no_space, blobs.push(std::string(600 << 10, 'b')));
      if (killed) reader.kill();
      *state = 2;
      CHECK(reader.wait() == (killed ? Child::killed : 0));
      CHECK_NOTHROW(blobs.push(std::string(600 << 10, 'b')));
    }
  }
}

TEST_CASE("readers add no system call to each commit on pmem") {
  const Scratch scratch;
  int system_calls = 0;
  int drains = 0;
  const CallTap tap([&](Call call, const std::string&) {
    if (call == Call::drain) ++drains;
    if (call != Call::drain && call != Call::flush) ++system_calls;
  });
  Engine engine = Accounts::create(scratch.path("pool"), Medium::pmem);
  const Snapshot held = Engine::open(scratch.path("pool"), {.read_only = true}).snapshot();
  Random random;
  constexpr int commits = 5000;
  for (int warming = 0; warming < commits; ++warming) Accounts::transfer(engine, random);

  int commits_with_calls = 0;
  const std::uint64_t before = engine.stats().commits;
  drains = 0;
  for (int commit = 0; commit < commits; ++commit) {
    system_calls = 0;
    Accounts::transfer(engine, random);
    commits_with_calls += system_calls == 0 ? 0 : 1;
  }
  CHECK(drains == engine.stats().commits - before);
  CHECK(commits_with_calls < commits / 100);
  CHECK(Accounts::sum(held) == Accounts::total);
}

}  // namespace
}  // namespace modstore::test
