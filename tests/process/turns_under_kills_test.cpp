// Four processes move money in one pool while they are killed and stopped, beside readers and an operator.
#include <doctest/doctest.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <memory>
#include <optional>
#include <random>
#include <string>
#include <thread>

import modstore;
import modstore.test.child;
import modstore.test.effort;
import modstore.test.pools;

using namespace modstore;
using namespace modstore::test;
using namespace std::chrono_literals;

namespace {

const bool soaking = std::getenv("MODSTORE_SOAK") != nullptr;
constexpr std::uint64_t tellers = 4;
constexpr std::uint64_t accounts = 2000;
constexpr std::uint64_t receipts = 200;
constexpr std::uint64_t largest_receipt = 8000;

using Counter = std::shared_ptr<std::atomic<std::int64_t>>;

struct Bank {
  explicit Bank(const Engine& engine)
      : balances(engine.handle<decltype(balances)>("balances")),
        transfers(engine.handle<decltype(transfers)>("transfers")),
        journal(engine.handle<decltype(journal)>("journal")) {}

  /// Returns how many `teller` has made.
  std::int64_t transfer(Transaction& tx, std::uint64_t teller, std::mt19937_64& random) const {
    const auto amount = static_cast<std::int64_t>(random() % 1000);
    for (const std::int64_t change : {amount, -amount}) {
      const std::uint64_t account = random() % accounts;
      tx[balances].insert_or_assign(account, tx[balances].get(account).value_or(0) + change);
    }
    tx[journal].push(std::string(random() % (random() % 8 == 0 ? largest_receipt : 100), 'r'));
    if (tx[journal].size() > receipts) tx[journal].pop();
    const std::int64_t count = tx[transfers].get(teller).value_or(0) + 1;
    tx[transfers].insert_or_assign(teller, count);
    return count;
  }

  [[nodiscard]] bool is_balanced(const Snapshot& version) const {
    std::int64_t total = 0;
    for (const auto& [account, balance] : version[balances]) total += balance;
    for (const auto& receipt : version[journal]) total += receipt.find_first_not_of('r') != std::string::npos ? 1 : 0;
    return total == 0;
  }

  Map<std::uint64_t, std::int64_t> balances;
  OrderedMap<std::uint64_t, std::int64_t> transfers;
  Queue<std::string> journal;
};

Engine open_shared(const TestPool& pool) { return pool.open({.sharing = Sharing::shared, .turn_timeout = 120s}); }

void serve(const TestPool& pool, std::uint64_t teller, std::atomic<std::int64_t>& acknowledged, std::uint64_t seed) {
  std::mt19937_64 random(seed);
  Engine engine = open_shared(pool);
  const Bank bank(engine);
  for (bool is_first = true;; is_first = false) {
    const std::int64_t count = engine.update([&](Transaction& tx) { return bank.transfer(tx, teller, random); });
    const std::int64_t unheard = count - acknowledged - 1;
    ensure(unheard == 0 || (is_first && unheard > 0), "every acknowledged transfer is there, once");
    acknowledged = count;
    if (random() % 200 == 0) ensure(bank.is_balanced(engine.snapshot()), "a teller sees balanced books");
  }
}

void read_for_ever(const TestPool& pool, std::uint64_t seed) {
  std::mt19937_64 random(seed);
  const Engine engine = pool.open({.read_only = true, .verify_reads = true});
  const Bank bank(engine);
  while (true) {
    const Snapshot version = engine.snapshot();
    std::this_thread::sleep_for(std::chrono::milliseconds(random() % 60));
    ensure(bank.is_balanced(version), "a reader sees balanced books");
  }
}

/// What the command does.
void operate_for_ever(const TestPool& pool, std::uint64_t seed) {
  for (std::mt19937_64 random(seed);; std::this_thread::sleep_for(20ms)) {
    Engine engine = open_shared(pool);
    engine.update([](Transaction&) {});  // A commit that a kill left unsealed is seen only after the next turn.
    if (!engine.snapshots().empty()) {
      ensure(Bank(engine).is_balanced(engine.snapshot("kept")), "a named snapshot has balanced books");
      engine.drop_snapshot("kept");
    }
    engine.create_snapshot("kept");
    if (random() % 16 == 0) engine.shrink();
    engine.close();
  }
}

/// The tellers, a reader and the operator.
class Staff {
 public:
  Staff(const TestPool& pool, Random& random) : pool_(pool), random_(random) {
    for (Counter& counter : acknowledged) counter = shared_counter();
    for (std::size_t index = 0; index < members_.size(); ++index) hire(index);
  }

  void disturb() {
    const std::size_t index = random_.between(0, members_.size() - 1);
    Child& member = *members_.at(index);
    if (random_.one_in(3)) {
      member.stop();
      std::this_thread::sleep_for(std::chrono::milliseconds(random_.between(1, 40)));
      if (!random_.one_in(3)) return member.resume();
    }
    dismiss(member);
    hire(index);
  }

  void await_transfers(std::int64_t count) {
    for (const std::int64_t goal = total() + count; total() < goal; ::usleep(500)) {
      for (const std::unique_ptr<Child>& member : members_) REQUIRE(member->running());
    }
  }

  void dismiss_all() {
    for (const std::unique_ptr<Child>& member : members_) dismiss(*member);
  }

  [[nodiscard]] std::int64_t total() const {
    std::int64_t sum = 0;
    for (const Counter& counter : acknowledged) sum += *counter;
    return sum;
  }

  std::array<Counter, tellers> acknowledged;

 private:
  static void dismiss(Child& member) {
    member.kill();
    REQUIRE(member.wait() == Child::killed);
  }

  void hire(std::size_t index) {
    members_.at(index) = std::make_unique<Child>([&, seed = random_()] {
      if (index < tellers) serve(pool_, index, *acknowledged.at(index), seed);
      index == tellers ? read_for_ever(pool_, seed) : operate_for_ever(pool_, seed);
    });
  }

  const TestPool& pool_;
  Random& random_;
  std::array<std::unique_ptr<Child>, tellers + 2> members_;
};

}  // namespace

TEST_CASE("under kills and stops processes that take turns lose no transfer and no space") {
  for (const Device device : {Device::pmem, Device::disk}) {
    CAPTURE(device);
    const TestPool pool(device);
    pool.open().update([](Transaction& tx) {
      tx.map<std::uint64_t, std::int64_t>("balances");
      tx.ordered_map<std::uint64_t, std::int64_t>("transfers");
      tx.queue<std::string>("journal");
    });
    Random random;
    Staff staff(pool, random);
    const auto end = std::chrono::steady_clock::now() + (soaking ? 120s : 0s);
    int disturbances = 0;
    for (; disturbances < shortened(100) || std::chrono::steady_clock::now() < end; ++disturbances) {
      staff.await_transfers(static_cast<std::int64_t>(random.between(1, device == Device::pmem ? 600 : 30)));
      staff.disturb();
      // Each process may hold a version of its own, and the named snapshot one more.
      constexpr std::uint64_t most_live = 7 * ((receipts * largest_receipt / 8) + (accounts * 64));
      REQUIRE(std::filesystem::file_size(pool.path()) <= (2 * most_live) + (16 << 20) + (2 * largest_receipt));
    }
    staff.dismiss_all();
    if (soaking) {
      std::printf("%ld transfers, %d kills and stops, a file of %lu KiB\n", staff.total(), disturbances,
                  std::filesystem::file_size(pool.path()) >> 10);
    }

    REQUIRE(pool_tools::check(pool.path()).clean());
    Engine engine = open_shared(pool);
    const Bank bank(engine);
    engine.map<int, int>("one more");
    CHECK(bank.is_balanced(engine.snapshot()));
    for (std::uint64_t teller = 0; teller < tellers; ++teller)
      CHECK(bank.transfers.get(teller).value_or(0) >= *staff.acknowledged.at(teller));
    engine.close();
    CHECK(audit(pool.path()).discrepancy == "");
  }
}
