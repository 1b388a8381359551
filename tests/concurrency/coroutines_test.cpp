// Coroutines share commits, resume where they should, and are never left waiting.
#include <doctest/doctest.h>

#include <chrono>
#include <condition_variable>
#include <coroutine>
#include <cstdint>
#include <deque>
#include <exception>
#include <functional>
#include <future>
#include <mutex>
#include <optional>
#include <string>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

// tests/consumers also compiles this file with g++.
#ifdef __clang__
import modstore;
import modstore.test.pools;
#else
#include "../support/pools.hpp"
#endif

using namespace modstore;
using namespace modstore::test;

namespace {

/// A host's own event loop.
class Host {
 public:
  Executor executor() {
    return [this](std::function<void()> job) {
      const std::scoped_lock lock(mutex_);
      jobs_.push_back(std::move(job));
      posted_.notify_one();
    };
  }

  void run_until(const std::function<bool()>& done) {
    while (!done()) {
      std::unique_lock lock(mutex_);
      REQUIRE(posted_.wait_for(lock, std::chrono::minutes(1), [&] { return !jobs_.empty(); }));
      const std::function<void()> job = std::move(jobs_.front());
      jobs_.pop_front();
      lock.unlock();
      job();
    }
  }

 private:
  std::mutex mutex_;
  std::condition_variable posted_;
  std::deque<std::function<void()>> jobs_;
};

/// An engine on a host's loop, and how the tasks that were spawned there have ended.
struct Hosted {
  void start(Task<> task) {
    spawn(std::move(task), [this](const std::exception_ptr& error) { endings.push_back(code_of(error)); });
  }
  void await_endings(std::size_t count) {
    host.run_until([&] { return endings.size() == count; });
  }

  Host host;
  TestPool pool{Device::file_in_memory};
  Engine engine = pool.open({.executor = host.executor()});
  Queue<int> log = engine.queue<int>("log");
  std::vector<ErrorCode> endings;
};

/// A coroutine type of the host's own, which starts at once and may be destroyed at any suspension.
class Eager {
 public:
  struct promise_type {
    Eager get_return_object() { return Eager(std::coroutine_handle<promise_type>::from_promise(*this)); }
    static std::suspend_never initial_suspend() { return {}; }
    static std::suspend_always final_suspend() noexcept { return {}; }
    static void return_void() {}
    static void unhandled_exception() { std::terminate(); }
  };

  explicit Eager(std::coroutine_handle<> handle) : handle_(handle) {}
  Eager(Eager&& other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
  ~Eager() {
    if (handle_) handle_.destroy();
  }
  [[nodiscard]] bool done() const { return handle_.done(); }

 private:
  std::coroutine_handle<> handle_;
};

template <class Coroutine = Task<>>
Coroutine append(Engine& engine, Queue<int> log, int entry, int times = 1) {
  const std::thread::id home = std::this_thread::get_id();
  for (int i = 0; i < times; ++i) {
    auto tx = co_await engine.begin();
    tx[log].push(entry);
    const std::size_t size = tx[log].size();
    if (entry < 0) throw Error(ErrorCode::invalid_argument, std::to_string(entry));
    co_await tx.commit();
    CHECK(log.size() >= size);
    CHECK(std::this_thread::get_id() == home);
  }
}

Task<> append_many(Engine& engine, const Queue<int>& log, int count, int times = 1) {
  std::vector<Task<>> tasks;
  tasks.reserve(count);
  for (int entry = 0; entry < count; ++entry) tasks.push_back(append(engine, log, entry, times));
  return when_all(std::move(tasks));
}

/// Does not read afterwards, so the engine may close meanwhile.
Task<> only_append(Engine& engine, Queue<int> log) {
  auto tx = co_await engine.begin();
  tx[log].push(0);
  co_await tx.commit();
}

Task<std::size_t> push_and_count(Engine& engine, Stack<std::string> stack, std::size_t size) {
  auto tx = co_await engine.begin();
  tx[stack].push(std::string(size, 'x'));
  const std::size_t count = tx[stack].size();
  co_await tx.commit();
  co_return count;
}

/// Holds the turn in one pool while it waits for a commit in another.
Task<> append_to_both(Engine& outer, Queue<int> outer_log, Engine& inner, Queue<int> inner_log) {
  auto tx = co_await outer.begin();
  co_await append(inner, inner_log, 1);
  tx[outer_log].push(1);
  co_await tx.commit();
}

Task<> call(std::function<void()> function) {
  function();
  co_return;
}

std::vector<int> entries(const Queue<int>& log) { return {log.begin(), log.end()}; }

}  // namespace

TEST_CASE("a thousand ready coroutines need at most ten ordering points, and a lone one needs one") {
  for (const Device device : real_devices) {
    CAPTURE(device);
    const Tap tap;
    const TestPool pool(device);
    Engine engine = pool.open();
    const auto log = engine.queue<int>("log");
    const std::uint64_t before = tap.ordering_points();
    engine.run(append(engine, log, 0));
    CHECK(tap.ordering_points() == before + 1);
    engine.run(append_many(engine, log, 1000));
    CHECK(tap.ordering_points() <= before + 1 + 10);
    CHECK(log.size() == 1001);
    CHECK(engine.stats().transactions == 1002);
  }
}

TEST_CASE("batches are bounded in transactions and in bytes, and results come back in order") {
  for (const Device device : fast_devices) {
    const TestPool pool(device);
    Engine engine = pool.open();
    const auto stack = engine.stack<std::string>("stack");
    for (const auto& [count, size] : {std::pair{10'000UL, 1UL}, {100UL, 300'000UL}}) {
      stack.clear();
      const std::uint64_t before = engine.stats().commits;
      std::vector<Task<std::size_t>> tasks;
      tasks.reserve(count);
      for (std::size_t i = 0; i < count; ++i) tasks.push_back(push_and_count(engine, stack, size));
      const std::vector<std::size_t> counts = engine.run(when_all(std::move(tasks)));
      CHECK((counts.size() == count && counts.front() == 1 && stack.size() == count));
      CHECK(engine.stats().commits - before >= 3);
    }
    engine.close();
    CHECK(audit(pool.path()).discrepancy == "");
  }
}

TEST_CASE("a coroutine that throws leaves no trace, and when_all passes that on once the others have committed") {
  const TestPool pool;
  Engine engine = pool.open();
  const auto log = engine.queue<int>("log");
  std::vector<Task<>> tasks;
  for (const int entry : {1, -2, 3, -4, 5}) tasks.push_back(append(engine, log, entry));
  CHECK(failure_of([&] { engine.run(when_all(std::move(tasks))); }).message == "-2");
  CHECK(entries(log) == std::vector{1, 3, 5});
  engine.run(when_all(std::vector<Task<>>()));
}

TEST_CASE("coroutines wait their turn while one of them is suspended inside its transaction") {
  const TestPool first;
  const TestPool second(Device::file_in_memory);
  Engine outer = first.open();
  Engine inner = second.open();
  const auto outer_log = outer.queue<int>("log");
  const auto inner_log = inner.queue<int>("log");
  std::vector<Task<>> tasks;
  for (int i = 0; i < 50; ++i) {
    tasks.push_back(append_to_both(outer, outer_log, inner, inner_log));
    tasks.push_back(append(outer, outer_log, 2, 3));
  }
  outer.run(when_all(std::move(tasks)));
  CHECK(outer_log.size() == 200);
  CHECK(inner_log.size() == 50);
}

TEST_CASE("a task that moves to another thread inside its transaction is still kept from its own handles") {
  struct Move : std::suspend_always {
    std::thread& thread;
    void await_suspend(std::coroutine_handle<> task) const {
      std::thread& slot = thread;
      slot = std::thread([task] { task.resume(); });
    }
  };
  const TestPool pool;
  Engine engine = pool.open();
  const auto numbers = engine.map<int, int>("numbers");
  std::thread other;
  std::vector<ErrorCode> codes;
  const auto wander = [&]() -> Task<> {
    auto tx = co_await engine.begin();
    static_assert(!std::is_assignable_v<decltype(tx[numbers]), Map<int, int>::Shadow>, "it would lose the update");
    tx[numbers].insert(1, 1);
    co_await Move{{}, other};
    codes = {code_of([&] { (void)numbers.get(1); }), code_of([&] { numbers.insert(2, 2); })};
    co_await tx.commit();
  };
  spawn(wander(), nullptr);
  other.join();
  CHECK((codes == std::vector{ErrorCode::misuse, ErrorCode::misuse}));
  CHECK(numbers.size() == 1);
}

TEST_CASE("a task that is already running cannot be awaited again") {
  const TestPool pool;
  Engine engine = pool.open();
  const auto numbers = engine.map<int, int>("numbers");
  const auto insert = [&]() -> Task<> {
    auto tx = co_await engine.begin();
    tx[numbers].insert(1, 1);
    co_await tx.commit();
  };
  const Task<> shared = insert();
  const auto await_shared = [&]() -> Task<> { co_await shared; };
  std::vector<Task<>> tasks;
  tasks.push_back(await_shared());
  tasks.push_back(await_shared());
  CHECK(code_of([&] { engine.run(when_all(std::move(tasks))); }) == ErrorCode::misuse);
  CHECK(numbers.size() == 1);
}

TEST_CASE("callbacks that are called back at once can follow each other without end") {
  const TestPool pool;
  Engine engine = pool.open();
  int links = 0;
  std::function<void(std::exception_ptr)> link = [&](const std::exception_ptr&) {
    if (++links < 100'000) engine.begin().wait().commit().then(link);
  };
  link(nullptr);
  CHECK(links == 100'000);
  engine.begin().wait().commit().then(nullptr);
}

TEST_CASE("a callback does not run inside a transaction that commits its batch in order to spill") {
  const TestPool pool;
  Engine engine = pool.open({.memory_budget = 16 << 10});
  const auto texts = engine.map<int, std::string>("texts");
  const auto commit = [&](int key) {
    Transaction tx = engine.begin().wait();
    tx[texts].insert(key, "");
    return tx.commit();
  };
  // The engine's thread is kept in the first callback, so the second batch is left for the spill.
  std::promise<void> entered;
  std::promise<void> released;
  commit(0).then([&](const std::exception_ptr&) {
    entered.set_value();
    released.get_future().wait();
  });
  entered.get_future().wait();
  std::optional<ErrorCode> seen;
  commit(1).then([&](const std::exception_ptr&) { seen = code_of([&] { (void)texts.get(1); }); });
  texts.insert(2, std::string(100'000, 'x'));
  released.set_value();
  engine.close();
  CHECK(seen == Failure::no_error);
}

TEST_CASE("loops on several threads share one engine with blocking callers") {
  for (const Device device : fast_devices) {
    const TestPool pool(device);
    Engine engine = pool.open();
    const auto log = engine.queue<int>("log");
    {
      std::vector<std::jthread> threads;
      for (const int tasks : {1, 20, 700}) {
        threads.emplace_back([&, tasks] { engine.run(append_many(engine, log, tasks, 2800 / tasks)); });
      }
      for (int i = 0; i < 1000; ++i) log.push(i);
    }
    CHECK(log.size() == (3 * 2800) + 1000);
    engine.close();
    CHECK(audit(pool.path()).discrepancy == "");
  }
}

TEST_CASE_FIXTURE(Hosted, "spawned tasks share commits and resume on the host's executor") {
  const std::uint64_t before = engine.stats().commits;
  for (int entry = 0; entry < 300; ++entry) start(append(engine, log, entry, 3));
  start(append(engine, log, -1));
  await_endings(301);
  CHECK(endings.front() == ErrorCode::invalid_argument);
  CHECK(endings.back() == Failure::no_error);
  CHECK(log.size() == 900);
  CHECK(engine.stats().commits - before < 300);
}

TEST_CASE("without an executor a spawned task blocks, and a commit calls back or is dropped and still happens") {
  const TestPool pool;
  Engine engine = pool.open();
  const auto log = engine.queue<int>("log");
  spawn(append(engine, log, 1), nullptr);
  CHECK(log.size() == 1);

  Transaction tx = engine.begin().wait();
  tx[log].push(2);
  static_cast<void>(tx.commit());
  while (log.size() < 2) std::this_thread::yield();

  std::promise<std::size_t> size_when_called;
  tx = engine.begin().wait();
  tx[log].push(3);
  tx.commit().then([&](const std::exception_ptr& error) {
    const std::size_t size = error ? 0 : log.size();
    engine.close();
    size_when_called.set_value(size);
  });
  CHECK(size_when_called.get_future().get() == 3);
}

TEST_CASE_FIXTURE(Hosted, "then calls back through the executor, even when there is nothing to wait for") {
  for (const bool changes : {true, false}) {
    endings.clear();
    Transaction tx = engine.begin().wait();
    if (changes) tx[log].push(1);
    tx.commit().then([&](const std::exception_ptr& error) { endings.push_back(code_of(error)); });
    CHECK(endings.empty());
    await_endings(1);
    CHECK((endings.front() == Failure::no_error && log.size() == 1));
  }
}

TEST_CASE_FIXTURE(Hosted, "closing finishes the coroutines that have committed and fails those that wait for a turn") {
  for (int i = 0; i < 3; ++i) start(only_append(engine, log));
  const Transaction in_the_way = engine.begin().wait();
  std::thread([&] { start(only_append(engine, log)); }).join();
  engine.close();
  await_endings(4);
  CHECK(endings == std::vector{Failure::no_error, Failure::no_error, Failure::no_error, ErrorCode::closed});
  CHECK(pool.open().queue<int>("log").size() == 3);
}

TEST_CASE("a task may close the engine that runs it") {
  const TestPool pool;
  Engine engine = pool.open();
  const auto log = engine.queue<int>("log");
  std::vector<Task<>> tasks;
  tasks.push_back(only_append(engine, log));
  tasks.push_back(call([&] { engine.close(); }));
  tasks.push_back(only_append(engine, log));
  CHECK(code_of([&] { engine.run(when_all(std::move(tasks))); }) == ErrorCode::closed);
  CHECK(pool.open().queue<int>("log").size() == 1);
}

TEST_CASE_FIXTURE(Hosted, "a coroutine that is destroyed while it waits holds nobody up") {
  append<Eager>(engine, log, 1);  // Destroyed while it waits for its commit, which happens all the same.
  std::optional<Transaction> in_the_way;
  std::thread([&] { in_the_way = engine.begin().wait(); }).join();
  std::optional<Eager> before_its_turn(append<Eager>(engine, log, 2));
  std::optional<Eager> once_woken(append<Eager>(engine, log, 3));
  const Eager survivor = append<Eager>(engine, log, 4);
  before_its_turn.reset();
  in_the_way.reset();
  once_woken.reset();
  host.run_until([&] { return survivor.done(); });
  CHECK(entries(log) == std::vector{1, 4});
}

TEST_CASE_FIXTURE(Hosted, "a coroutine in run does not wait behind one whose executor is busy") {
  std::optional<Transaction> in_the_way;
  std::thread([&] { in_the_way = engine.begin().wait(); }).join();
  start(append(engine, log, 2));
  std::vector<Task<>> tasks;
  tasks.push_back(append(engine, log, 1));
  tasks.push_back(call([&] { in_the_way.reset(); }));
  engine.run(when_all(std::move(tasks)));
  await_endings(1);
  CHECK(entries(log) == std::vector{1, 2});
}

TEST_CASE("when a batch finds the pool full, every coroutine hears whether its own update happened") {
  const TestPool pool(Device::file_in_memory);
  Host host;
  Engine engine = pool.open({.max_size = 1 << 20, .executor = host.executor()});
  const auto stack = engine.stack<std::string>("stack");
  const auto push = [](Engine& owner, Stack<std::string> target) -> Task<> {
    for (int i = 0; i < 2; ++i) co_await push_and_count(owner, target, 100);
  };
  std::size_t ended = 0;
  std::size_t refused = 0;
  for (int i = 0; i < 6000; ++i) {
    spawn(push(engine, stack), [&](const std::exception_ptr& error) {
      ++ended;
      if (error) refused += code_of(error) == ErrorCode::no_space ? 1 : 100'000;
    });
  }
  host.run_until([&] { return ended == 6000; });
  CHECK((refused > 0 && refused <= 6000));
  CHECK(stack.size() == engine.stats().transactions - 1);
  CHECK((stack.size() >= 2 * (6000 - refused) && stack.size() <= (2 * 6000) - refused));
  stack.clear();
  engine.close();
  CHECK(audit(pool.path()).discrepancy == "");
}
