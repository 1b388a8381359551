// Writers that are killed. A kill leaves the caches intact; power failures are the crash simulator's business.
#include <doctest/doctest.h>
#include <linux/io_uring.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdint>
#include <cstdio>
#include <exception>
#include <filesystem>
#include <functional>
#include <string>
#include <utility>
#include <vector>

import modstore;
import modstore.test.pools;

using namespace modstore;
using namespace modstore::test;

namespace {

using Progress = std::atomic<std::uint64_t>;

/// A process that works until it is killed, and reports its progress through shared memory.
class Victim {
 public:
  explicit Victim(const std::function<void(Progress&)>& work)
      : progress_(static_cast<Progress*>(
            ::mmap(nullptr, sizeof(Progress), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0))),
        process_(::fork()) {
    REQUIRE(process_ >= 0);
    if (process_ != 0) return;
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    try {
      work(*progress_);
    } catch (const std::exception& error) {
      std::fprintf(stderr, "%s\n", error.what());
    }
    ::_exit(1);
  }
  ~Victim() { ::munmap(progress_, sizeof(Progress)); }
  Victim(const Victim&) = delete;
  Victim& operator=(const Victim&) = delete;

  void await_progress() const {
    while (*progress_ == 0) {
      REQUIRE(::waitpid(process_, nullptr, WNOHANG) == 0);
      ::usleep(50);
    }
  }

  /// Returns the last progress that it reported.
  std::uint64_t kill() {
    int status = 0;
    ::kill(process_, SIGKILL);
    ::waitpid(process_, &status, 0);
    REQUIRE((WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL));
    return *progress_;
  }

 private:
  Progress* progress_;
  pid_t process_;
};

/// Transfer n moves n from a checking account to a savings account, and notes that in a journal of the last few.
struct Bank {
  static constexpr std::uint64_t accounts = 500;
  static constexpr std::uint64_t journal_length = 50;
  static constexpr std::uint64_t statement_interval = 32;

  explicit Bank(Engine& engine)
      : checking(engine.map<std::uint64_t, std::int64_t>("checking")),
        savings(engine.ordered_map<std::uint64_t, std::int64_t>("savings")),
        journal(engine.queue<std::uint64_t>("journal")),
        statements(engine.stack<std::string>("statements")) {}

  /// So large that its commit goes through io_uring.
  static std::string statement(std::uint64_t number) { return std::string(300'000, ' ') + std::to_string(number); }

  std::uint64_t transfer(Transaction& tx) const {
    const std::uint64_t number = tx[journal].front().value_or(1) + tx[journal].size();
    const std::uint64_t account = number * 7919 % accounts;
    const auto amount = static_cast<std::int64_t>(number);
    tx[checking].insert_or_assign(account, tx[checking].get(account).value_or(0) - amount);
    tx[savings].insert_or_assign(account, tx[savings].get(account).value_or(0) + amount);
    tx[journal].push(number);
    if (tx[journal].size() > journal_length) tx[journal].pop();
    if (number % statement_interval == 0) {
      tx[statements].clear();
      tx[statements].push(statement(number));
    }
    return number;
  }

  /// Requires that the balances are those of the journal's transfers, and returns their number.
  [[nodiscard]] std::uint64_t require_whole_transfers() const {
    const std::uint64_t count = journal.front().value_or(1) + journal.size() - 1;
    std::vector<std::int64_t> moved(accounts);
    for (std::uint64_t n = 1; n <= count; ++n) moved[n * 7919 % accounts] += static_cast<std::int64_t>(n);
    for (std::uint64_t account = 0; account < accounts; ++account) {
      REQUIRE(checking.get(account).value_or(0) == -moved[account]);
      REQUIRE(savings.get(account).value_or(0) == moved[account]);
    }
    if (count >= statement_interval) REQUIRE((statements.top() == statement(count - (count % statement_interval))));
    return count;
  }

  Map<std::uint64_t, std::int64_t> checking;
  OrderedMap<std::uint64_t, std::int64_t> savings;
  Queue<std::uint64_t> journal;
  Stack<std::string> statements;
};

Task<> teller(Engine& engine, const Bank& bank, Progress& acknowledged) {
  while (true) {
    auto tx = co_await engine.begin();
    const std::uint64_t number = bank.transfer(tx);
    co_await tx.commit();
    if (number > acknowledged) acknowledged = number;
  }
}

void kill_a_bank(Device device) {
  const TestPool pool(device);
  Random random;
  std::uint64_t known = 0;
  for (int round = 0; round < 200; ++round) {
    CAPTURE(round);
    const std::uint64_t tellers = round % 2 == 0 ? 1 : 8;
    Victim victim([&](Progress& acknowledged) {
      Engine engine = pool.open({.memory_budget = round % 5 == 0 ? 1024U : 1U << 20});
      const Bank bank(engine);
      std::vector<Task<>> tasks;
      while (tasks.size() < tellers) tasks.push_back(teller(engine, bank, acknowledged));
      engine.run(when_all(std::move(tasks)));
    });
    const bool is_writing = round % 8 != 7;  // The others may die while they recover.
    if (is_writing) victim.await_progress();
    ::usleep(static_cast<useconds_t>(random.below(2000)));
    const std::uint64_t acknowledged = std::max(victim.kill(), known);

    // Mostly read-only, so that the next victim is the one to recover.
    Engine engine = pool.open({.read_only = round % 10 != 9});
    if (is_writing) REQUIRE(!engine.recovery_report().clean_shutdown);
    known = Bank(engine).require_whole_transfers();
    REQUIRE(known >= acknowledged);
    REQUIRE(known <= acknowledged + tellers);
  }
  CHECK(audit(pool.path()).discrepancy == "");
}

bool kernel_allows_io_uring() {
  io_uring_params parameters{};
  const auto ring = static_cast<int>(::syscall(SYS_io_uring_setup, 1, &parameters));
  if (ring >= 0) ::close(ring);
  return ring >= 0;
}

/// Has a child commit `value` and end without closing the pool. Returns whether it was still rebuilding free space.
bool crash_after_commit(const TestPool& pool, const std::string& value) {
  constexpr int exit_rebuilt = 10;
  constexpr int exit_rebuilding = 11;
  const pid_t child = ::fork();
  REQUIRE(child >= 0);
  if (child == 0) {
    try {
      Engine engine = pool.open();
      engine.map<int, std::string>("churn").insert_or_assign(0, value);
      ::_exit(engine.recovery_report().rebuilding ? exit_rebuilding : exit_rebuilt);
    } catch (const std::exception& error) {
      std::fprintf(stderr, "%s\n", error.what());
      ::_exit(1);
    }
  }
  int status = -1;
  REQUIRE(::waitpid(child, &status, 0) == child);
  REQUIRE(WIFEXITED(status));
  const int code = WEXITSTATUS(status);
  REQUIRE((code == exit_rebuilt || code == exit_rebuilding));
  return code == exit_rebuilding;
}

}  // namespace

TEST_CASE("200 kills on pmem lose no acknowledged transfer and leave no partial one") { kill_a_bank(Device::pmem); }

TEST_CASE("200 kills on a disk lose no acknowledged transfer and leave no partial one") {
  if (!kernel_allows_io_uring()) return skip("io_uring is not allowed here, and another test covers a disk without it");
  kill_a_bank(Device::disk);
}

TEST_CASE("200 kills without io_uring lose no acknowledged transfer and leave no partial one") {
  kill_a_bank(Device::disk_without_uring);
}

TEST_CASE("the writer's lock keeps other processes out, and dies with its holder") {
  const TestPool pool(Device::disk);
  Victim victim([&](Progress& progress) {
    Engine engine = pool.open();
    engine.set<int>("set").insert(1);
    progress = 1;
    ::pause();
  });
  victim.await_progress();
  CHECK(code_of([&] { (void)pool.open(); }) == ErrorCode::in_use);
  victim.kill();
  Engine engine = pool.open();
  CHECK(!engine.recovery_report().clean_shutdown);
  CHECK(engine.set<int>("set").contains(1));
}

TEST_CASE("repeated crashes during the background rebuild do not grow the file without bound") {
  const TestPool pool;
  pool.open().update([](Transaction& tx) {
    const auto ballast = tx[tx.map<int, int>("ballast")];
    for (int key = 0; key < 400'000; ++key) ballast.insert(key, key);
  });
  const std::uint64_t loaded_size = std::filesystem::file_size(pool.path());
  const std::string value(2 << 20, 'x');
  // Whether a crash comes before the rebuild ends is up to the scheduler, so it gets further rounds if it needs them.
  constexpr int enough = 50;
  int while_rebuilding = 0;
  for (int round = 0; round < 100 || (while_rebuilding < enough && round < 500); ++round) {
    while_rebuilding += crash_after_commit(pool, value) ? 1 : 0;
  }
  if (while_rebuilding < enough) skip("only " + std::to_string(while_rebuilding) + " crashes came during a rebuild");
  CHECK(std::filesystem::file_size(pool.path()) < (2 * loaded_size) + (32 << 20));
  CHECK(pool.open().map<int, int>("ballast").get(399'999) == 399'999);
  CHECK(audit(pool.path()).discrepancy == "");
}
