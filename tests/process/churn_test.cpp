// Threads, coroutines, clones, spills, values of mixed sizes, shrinking and kills, all at once and against a model.
// MODSTORE_SOAK=1 makes it long, on pools of hundreds of MiB.
#include <doctest/doctest.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <csignal>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <filesystem>
#include <map>
#include <string>
#include <thread>
#include <utility>
#include <vector>

import modstore;
import modstore.test.pools;

using namespace modstore;
using namespace modstore::test;

namespace {

using Table = Map<std::uint64_t, std::string>;

constexpr std::uint64_t mib = 1 << 20;
constexpr std::uint64_t largest_value = 2 * mib;
constexpr std::size_t threads = 2;
constexpr std::size_t workers = threads + 4;  // The others are coroutines.

const bool soaking = std::getenv("MODSTORE_SOAK") != nullptr;
const std::uint64_t keys = soaking ? 20'000 : 1500;

struct Value {
  std::uint64_t size = 0;  ///< 0 erases.
  std::uint64_t tag = 0;

  [[nodiscard]] std::string bytes() const {
    std::string text = std::to_string(tag);
    text.resize(size, static_cast<char>(tag));
    return text;
  }
};

/// One transaction of a worker, which follows from the seed and its number alone.
struct Step {
  Step(std::size_t worker, std::uint64_t number) {
    Random random((number * workers) + worker + 1);
    clones = random.one_in(1500);
    for (std::uint64_t left = random.one_in(200) ? 600 : random.between(1, 12); left > 0; --left) {
      const std::uint64_t odds = random.below(2000);
      const std::uint64_t limit = odds < 1200 ? 128 : odds < 1900 ? 3000 : odds < 1999 ? 30'000 : largest_value;
      changes.push_back({random.below(keys), {random.one_in(10) ? 0 : random.between(1, limit), random()}});
    }
  }

  bool clones = false;
  std::vector<std::pair<std::uint64_t, Value>> changes;
};

std::string name_of(std::size_t worker, bool clone) { return (clone ? "clone " : "table ") + std::to_string(worker); }

/// Returns the number of steps that the worker has then made.
std::uint64_t take_step(Transaction& tx, std::size_t worker) {
  const auto made = tx[tx.map<std::uint64_t, std::uint64_t>("steps")];
  const auto table = tx[tx.map<std::uint64_t, std::string>(name_of(worker, false))];
  const std::uint64_t number = made.get(worker).value_or(0);
  const Step step(worker, number);
  if (step.clones) {
    tx.drop(name_of(worker, true));
    tx.clone(name_of(worker, false), name_of(worker, true));
  }
  for (const auto& [key, value] : step.changes)
    value.size == 0 ? table.erase(key) : table.insert_or_assign(key, value.bytes());
  made.insert_or_assign(worker, number + 1);
  return number + 1;
}

using Acknowledged = std::array<std::atomic<std::uint64_t>, workers>;

Task<> work_as_coroutine(Engine& engine, std::size_t worker, Acknowledged& acknowledged) {
  while (true) {
    Transaction tx = co_await engine.begin();
    const std::uint64_t made = take_step(tx, worker);
    co_await tx.commit();
    acknowledged[worker] = made;
  }
}

[[noreturn]] void work_until_killed(const TestPool& pool, Acknowledged& acknowledged, bool shrinks) {
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  Engine engine = pool.open({.memory_budget = mib});
  std::vector<std::thread> running;
  running.reserve(threads + 1);
  for (std::size_t worker = 0; worker < threads; ++worker) {
    running.emplace_back([&, worker] {
      while (true) acknowledged[worker] = engine.update([&](Transaction& tx) { return take_step(tx, worker); });
    });
  }
  if (shrinks) {
    running.emplace_back([&] {
      for (;; ::usleep(20'000)) engine.shrink();
    });
  }
  std::vector<Task<>> tasks;
  tasks.reserve(workers);
  for (std::size_t worker = threads; worker < workers; ++worker)
    tasks.push_back(work_as_coroutine(engine, worker, acknowledged));
  engine.run(when_all(std::move(tasks)));
  std::abort();
}

/// What one worker's two containers hold.
class Model {
 public:
  explicit Model(std::size_t worker) : worker_(worker) {}

  void advance_to(std::uint64_t steps) {
    for (; steps_ < steps; ++steps_) {
      const Step step(worker_, steps_);
      if (step.clones) {
        clone_ = table_;
        live_ = 0;
        for (const auto& entry : table_) live_ += sizeof entry.first + entry.second.size;
      }
      for (const auto& [key, value] : step.changes) change(key, value);
      peak_ = std::max(peak_, live_);
    }
  }

  [[nodiscard]] bool agrees_with(const Snapshot& snapshot) const {
    return agrees(table_, snapshot, name_of(worker_, false)) && agrees(clone_, snapshot, name_of(worker_, true));
  }

  /// The most bytes of keys and values that there have been. What the clone shares counts once.
  [[nodiscard]] std::uint64_t peak() const { return peak_; }

 private:
  using Entries = std::map<std::uint64_t, Value>;

  void change(std::uint64_t key, const Value& value) {
    if (const auto old = table_.extract(key)) {
      const bool shared = clone_.contains(key) && clone_.at(key).tag == old.mapped().tag;
      if (!shared) live_ -= sizeof key + old.mapped().size;
    }
    if (value.size == 0) return;
    table_[key] = value;
    live_ += sizeof key + value.size;
  }

  static bool agrees(const Entries& entries, const Snapshot& snapshot, const std::string& name) {
    const auto view = snapshot.find<Table>(name);
    const auto is_stored = [&](const auto& entry) { return view->peek(entry.first) == entry.second.bytes(); };
    return (view ? view->size() : 0) == entries.size() && std::ranges::all_of(entries, is_stored);
  }

  std::size_t worker_;
  std::uint64_t steps_ = 0;
  Entries table_;
  Entries clone_;
  std::uint64_t live_ = 0;
  std::uint64_t peak_ = 0;
};

/// Runs the workers in a child until they have made `steps` more, and kills that.
void live_once(const TestPool& pool, Acknowledged& acknowledged, std::uint64_t steps, bool shrinks) {
  const auto total = [&] {
    std::uint64_t sum = 0;
    for (const std::atomic<std::uint64_t>& made : acknowledged) sum += made;
    return sum;
  };
  const std::uint64_t goal = total() + steps;
  const pid_t child = ::fork();
  REQUIRE(child >= 0);
  if (child == 0) std::thread([&] { work_until_killed(pool, acknowledged, shrinks); }).join();
  for (; total() < goal; ::usleep(200)) REQUIRE(::waitpid(child, nullptr, WNOHANG) == 0);
  ::kill(child, SIGKILL);
  REQUIRE(::waitpid(child, nullptr, 0) == child);
}

}  // namespace

TEST_CASE("under churn and kills a pool agrees with a model, and its file stays within its bound") {
  for (const Device device : fast_devices) {
    CAPTURE(device);
    const TestPool pool(device);
    void* shared = ::mmap(nullptr, sizeof(Acknowledged), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    REQUIRE(shared != MAP_FAILED);
    Acknowledged& acknowledged = *new (shared) Acknowledged{};
    std::vector<Model> models;
    models.reserve(workers);
    for (std::size_t worker = 0; worker < workers; ++worker) models.emplace_back(worker);
    Random random;
    for (int life = 0; life < (soaking ? 100 : 12); ++life) {
      CAPTURE(life);
      live_once(pool, acknowledged, random.between(1, soaking ? 30'000 : 5000), random.one_in(4));
      REQUIRE(pool_tools::check(pool.path()).clean());
      const Snapshot snapshot = pool.open({.read_only = true}).snapshot();
      std::uint64_t peak = 0;
      for (std::size_t worker = 0; worker < workers; ++worker) {
        const std::uint64_t steps = snapshot.find<Map<std::uint64_t, std::uint64_t>>("steps")->get(worker).value_or(0);
        REQUIRE(steps - acknowledged[worker] <= 1);
        acknowledged[worker] = steps;
        models[worker].advance_to(steps);
        REQUIRE(models[worker].agrees_with(snapshot));
        peak += models[worker].peak();
      }
      REQUIRE(std::filesystem::file_size(pool.path()) <= (2 * peak) + (16 * mib) + (2 * largest_value));
      if (soaking) std::printf("%lu MiB for at most %lu\n", std::filesystem::file_size(pool.path()) / mib, peak / mib);
    }
    ::munmap(shared, sizeof(Acknowledged));
  }
}
