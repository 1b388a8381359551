// Failures and misuse: each is an error that names its cause, and none loses anything.
#include <doctest/doctest.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdint>
#include <filesystem>
#include <fstream>
#include <functional>
#include <optional>
#include <sstream>
#include <string>
#include <utility>
#include <vector>

import modstore;
import modstore.format;
import modstore.test.pools;

using namespace modstore;
using namespace modstore::test;

namespace {

std::string contents(const std::string& path) {
  std::ostringstream bytes;
  bytes << std::ifstream(path, std::ios::binary).rdbuf();
  return bytes.str();
}

/// Opening `path` fails with `code`, names the path and `cause`, and leaves the file as it is.
void check_refused(const std::string& path, ErrorCode code, const std::string& cause) {
  const std::string before = contents(path);
  for (const bool read_only : {false, true}) {
    const Failure failure = failure_of([&] { (void)Engine::open(path, {.read_only = read_only}); });
    CAPTURE(failure.message);
    CHECK(failure.code == code);
    CHECK((failure.says(path) && failure.says(cause)));
  }
  CHECK((contents(path) == before));
}

struct Shop {
  TestPool pool;
  Engine engine = pool.open();
  Map<std::string, int> stock = engine.map<std::string, int>("stock");
};

Task<> call(std::function<void()> function) {
  function();
  co_return;
}

Task<> begin_one(Engine& engine) { const Transaction tx = co_await engine.begin(); }

Task<> inside_transaction(Engine& engine, Task<> task) {
  const Transaction tx = co_await engine.begin();
  co_await task;
}

}  // namespace

TEST_CASE("a file that is not a pool is refused and left alone") {
  const TestPool pool;
  for (const std::size_t size : {5, 8, 1 << 20}) {
    std::ofstream(pool.path()) << std::string(size, 'x');
    check_refused(pool.path(), ErrorCode::not_a_pool, "not a modstore pool");
  }
  CHECK(code_of([&] { (void)Engine::open(pool.directory()); }) == ErrorCode::not_a_pool);
}

TEST_CASE("an empty file becomes a pool in place, but only where creating is allowed") {
  for (const Device device : fast_devices) {
    const TestPool pool(device);
    const std::string link = pool.directory() + "/link";
    std::ofstream(pool.path()).close();
    std::filesystem::create_hard_link(pool.path(), link);
    CHECK(failure_of([&] { (void)pool.open({.create = false}); }).says("the file is empty"));
    CHECK(code_of([&] { (void)pool.open({.read_only = true}); }) == ErrorCode::not_a_pool);
    CHECK(std::filesystem::is_empty(pool.path()));

    Engine engine = pool.open();
    CHECK(engine.recovery_report().created);
    engine.set<int>("set").insert(1);
    engine.close();
    CHECK(Engine::open(link, {.read_only = true}).handle<Set<int>>("set").contains(1));
  }
}

TEST_CASE("a transaction that erases too much from a full pool is told to erase fewer at a time") {
  const TestPool pool;
  Engine engine = pool.open({.max_size = 1 << 20});
  const auto map = engine.ordered_map<int, std::string>("map");
  int count = 0;
  const Failure adding = failure_of([&] {
    for (;; ++count) map.insert(count, std::string(60, 'v'));
  });
  CHECK((adding.code == ErrorCode::no_space && adding.says("only erases can make room")));
  const auto erase_every = [&](int step) {
    engine.update([&](Transaction& tx) {
      for (int key = 0; key < count; key += step) tx[map].erase(key);
    });
  };
  const Failure erasing = failure_of([&] { erase_every(5); });
  CHECK((erasing.code == ErrorCode::no_space && erasing.says("Erase fewer at a time")));
  CHECK_NOTHROW(erase_every(count / 3));
}

TEST_CASE("a pool in a newer format is refused and left alone") {
  const TestPool pool;
  pool.open().close();
  internal::Header header{.version = internal::format_version + 1};
  header.checksum = header.expected_checksum();
  for (const std::uint64_t offset : internal::header_offsets) {
    std::fstream(pool.path())
        .seekp(static_cast<std::streamoff>(offset))
        .write(reinterpret_cast<const char*>(&header), sizeof header);
  }
  check_refused(pool.path(), ErrorCode::newer_format, "newer modstore");
}

TEST_CASE("a truncated pool is refused and left alone") {
  const TestPool pool;
  pool.open().stack<std::string>("stack").push(std::string(1 << 20, 'x'));
  for (const std::uintmax_t size : {std::filesystem::file_size(pool.path()) - 1, 300'000UL, 20'480UL, 5000UL, 20UL}) {
    std::filesystem::resize_file(pool.path(), size);
    check_refused(pool.path(), ErrorCode::truncated, "truncated");
  }
}

TEST_CASE("a missing pool or directory, or a senseless option, creates nothing") {
  const TestPool pool;
  const Failure failure = failure_of([&] { (void)Engine::open(pool.directory() + "/missing/a.pool"); });
  CHECK((failure.code == ErrorCode::not_found && failure.says("/missing/ does not exist")));
  CHECK(code_of([&] { (void)pool.open({.create = false}); }) == ErrorCode::not_found);
  CHECK(code_of([&] { (void)pool.open({.read_only = true}); }) == ErrorCode::not_found);
  CHECK(code_of([&] { (void)pool.open({.max_size = 1000}); }) == ErrorCode::invalid_argument);
  CHECK(code_of([&] { (void)Engine::open(""); }) == ErrorCode::invalid_argument);
  CHECK(std::filesystem::is_empty(pool.directory()));
}

TEST_CASE("a pool or directory without permission is refused") {
  const TestPool pool;
  pool.open().set<int>("set").insert(1);
  std::filesystem::permissions(pool.path(), std::filesystem::perms{0444});
  std::filesystem::permissions(pool.directory(), std::filesystem::perms{0555});
  const pid_t child = ::fork();
  if (child == 0) {
    constexpr uid_t nobody = 65534;
    if (::geteuid() == 0 && ::setuid(nobody) != 0) ::_exit(1);
    const Failure writing = failure_of([&] { (void)pool.open(); });
    if (writing.code != ErrorCode::permission_denied || !writing.says(pool.path())) ::_exit(2);
    if (code_of([&] { (void)Engine::open(pool.path() + "2"); }) != ErrorCode::permission_denied) ::_exit(3);
    ::_exit(pool.open({.read_only = true}).set<int>("set").contains(1) ? 0 : 4);
  }
  int status = -1;
  ::waitpid(child, &status, 0);
  CHECK(status == 0);
  std::filesystem::permissions(pool.directory(), std::filesystem::perms::owner_all);
}

TEST_CASE_FIXTURE(Shop, "a second writer is refused until the first has closed, though its handles live on") {
  const Failure failure = failure_of([&] { (void)pool.open(); });
  CHECK(failure.code == ErrorCode::in_use);
  CHECK(failure.says(pool.path()));
  stock.insert("tea", 1);
  engine.close();
  CHECK(pool.open().map<std::string, int>("stock").get("tea") == 1);
}

TEST_CASE_FIXTURE(Shop, "a read-only engine refuses updates and writes nothing, even to a pool that was not closed") {
  stock.insert("tea", 1);
  const std::string copy = pool.path() + ".copy";
  std::filesystem::copy_file(pool.path(), copy);
  {
    Engine reader = Engine::open(copy, {.read_only = true});
    CHECK(!reader.recovery_report().clean_shutdown);
    CHECK(reader.map<std::string, int>("stock").get("tea") == 1);
    CHECK(code_of([&] { reader.map<std::string, int>("stock").erase("tea"); }) == ErrorCode::read_only);
    CHECK(code_of([&] { reader.set<int>("new"); }) == ErrorCode::read_only);
    CHECK(code_of([&] { reader.run(begin_one(reader)); }) == ErrorCode::read_only);
  }
  CHECK((contents(copy) == contents(pool.path())));
}

TEST_CASE_FIXTURE(Shop, "opening a container as another type names both") {
  const Failure failure = failure_of([&] { engine.vector<double>("stock"); });
  CHECK(failure.code == ErrorCode::wrong_type);
  CHECK((failure.says("map<string, i32>") && failure.says("vector<f64>") && failure.says("\"stock\"")));
  CHECK(code_of([&] { engine.map<std::string, unsigned>("stock"); }) == ErrorCode::wrong_type);
  engine.drop("stock");
  engine.set<int>("stock");
  CHECK(code_of([&] { stock.insert("tea", 1); }) == ErrorCode::wrong_type);
  CHECK(code_of([&] { (void)engine.snapshot()[stock]; }) == ErrorCode::wrong_type);
}

TEST_CASE_FIXTURE(Shop, "a bad index, size or name is refused, and its transaction can go on") {
  // Pages that cannot be read: a value past the limit is refused without a look at it.
  void* const unreadable = ::mmap(nullptr, max_value_size + 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  REQUIRE(unreadable != MAP_FAILED);
  const std::string_view huge(static_cast<const char*>(unreadable), max_value_size + 1);
  const auto list = engine.vector<std::string>("list");
  engine.create_snapshot("taken");
  engine.update([&](Transaction& tx) {
    tx[list].push_back("only");
    CHECK(failure_of([&] { (void)tx[list].at(1); }).says("index 1 is out of range for a vector of 1"));
    CHECK(code_of([&] { tx[list].set(1, ""); }) == ErrorCode::out_of_range);
    CHECK(code_of([&] { tx[list].swap(0, ~std::size_t{0}); }) == ErrorCode::out_of_range);
    CHECK(code_of([&] { *tx[stock].begin(); }) == ErrorCode::out_of_range);
    CHECK(code_of([&] { ++tx[list].end(); }) == ErrorCode::out_of_range);
    CHECK(code_of([&] { tx[list].push_back(huge); }) == ErrorCode::too_large);
    CHECK(code_of([&] { tx[stock].insert(huge.substr(0, max_key_size + 1), 1); }) == ErrorCode::too_large);
    CHECK(code_of([&] { tx.set<int>(std::string(max_name_size + 1, 'n')); }) == ErrorCode::too_large);
    CHECK(code_of([&] { tx.set<int>(""); }) == ErrorCode::invalid_argument);
    CHECK(code_of([&] { tx.set<int>(std::string("a\0b", 3)); }) == ErrorCode::invalid_argument);
    CHECK(code_of([&] { tx.rename("list", "stock"); }) == ErrorCode::already_exists);
    CHECK(code_of([&] { tx.clone("absent", "copy"); }) == ErrorCode::not_found);
    CHECK(code_of([&] { tx.create_snapshot("taken"); }) == ErrorCode::already_exists);
    CHECK(code_of([&] { tx.restore_snapshot("absent"); }) == ErrorCode::not_found);
    CHECK(code_of([&] { tx.drop_snapshot("absent"); }) == ErrorCode::not_found);
  });
  ::munmap(unreadable, huge.size());
  CHECK(list.back() == "only");
  CHECK(engine.containers().size() == 2);
  CHECK(code_of([&] { (void)engine.snapshot("absent"); }) == ErrorCode::not_found);
}

TEST_CASE_FIXTURE(Shop, "a handle used directly inside one's own transaction throws, as does a nested begin") {
  const std::vector<std::function<void()>> direct_uses = {
      [&] { (void)stock.get("tea"); },     [&] { (void)stock.begin(); },         [&] { stock.insert("jam", 1); },
      [&] { engine.set<int>("another"); }, [&] { (void)engine.begin().wait(); }, [&] { engine.run(begin_one(engine)); },
  };
  for (const auto& use : direct_uses) {
    engine.update([&](Transaction& tx) {
      CHECK(code_of(use) == ErrorCode::misuse);
      tx[stock].insert_or_assign("tea", tx[stock].get("tea").value_or(0) + 1);
    });
    CHECK(code_of([&] { engine.run(inside_transaction(engine, call(use))); }) == ErrorCode::misuse);
  }
  CHECK(code_of([&] { engine.run(inside_transaction(engine, begin_one(engine))); }) == ErrorCode::misuse);
  std::vector<Task<>> children;
  children.push_back(begin_one(engine));
  CHECK(code_of([&] { engine.run(inside_transaction(engine, when_all(std::move(children)))); }) == ErrorCode::misuse);
  CHECK(stock.get("tea") == 6);
  CHECK(stock.size() == 1);
}

TEST_CASE_FIXTURE(Shop, "blocking inside run throws, and reading does not") {
  Commit earlier = engine.begin().wait().commit();
  engine.run(call([&] {
    CHECK(code_of([&] { stock.insert("tea", 1); }) == ErrorCode::misuse);
    CHECK(code_of([&] { engine.update([](Transaction&) {}); }) == ErrorCode::misuse);
    CHECK(code_of([&] { earlier.wait(); }) == ErrorCode::misuse);
    CHECK(stock.empty());
  }));
}

TEST_CASE_FIXTURE(Shop, "a shadow, fork or iterator used after its transaction throws, even inside the next one") {
  Transaction tx = engine.begin().wait();
  const auto shadow = tx[stock];
  shadow.insert("tea", 1);
  const auto fork = shadow.fork();
  const auto position = shadow.begin();
  tx.commit().wait();
  engine.update([&](Transaction& next) {
    CHECK(code_of([&] { shadow.insert("jam", 1); }) == ErrorCode::misuse);
    CHECK(code_of([&] { (void)fork.size(); }) == ErrorCode::misuse);
    CHECK(code_of([&] { *position; }) == ErrorCode::misuse);
    CHECK(code_of([&] { next[stock].assign(fork); }) == ErrorCode::misuse);
    CHECK(code_of([&] { (void)tx[stock]; }) == ErrorCode::misuse);
    CHECK(code_of([&] { (void)tx.commit(); }) == ErrorCode::misuse);
    CHECK(code_of([&] { (void)next.commit(); }) == ErrorCode::misuse);
  });
  CHECK(stock.size() == 1);
}

TEST_CASE_FIXTURE(Shop, "a handle of another engine is refused") {
  Shop other;
  CHECK(code_of([&] { engine.update([&](Transaction& tx) { tx[other.stock].clear(); }); }) == ErrorCode::misuse);
  CHECK(code_of([&] { (void)engine.snapshot()[other.stock]; }) == ErrorCode::misuse);
  CHECK(code_of([&] { engine.create(other.engine.handle<Set<int>>("absent")); }) == ErrorCode::misuse);
}

TEST_CASE_FIXTURE(Shop, "closing fails an open transaction and every later use of a handle") {
  Transaction tx = engine.begin().wait();
  tx[stock].insert("tea", 1);
  engine.close();
  engine.close();
  CHECK(code_of([&] { tx[stock].insert("jam", 1); }) == ErrorCode::closed);
  CHECK(code_of([&] { tx.commit().wait(); }) == ErrorCode::closed);
  CHECK(code_of([&] { (void)stock.size(); }) == ErrorCode::closed);
  CHECK(code_of([&] { stock.clear(); }) == ErrorCode::closed);
  CHECK(code_of([&] { (void)engine.snapshot(); }) == ErrorCode::closed);
  CHECK(pool.open().map<std::string, int>("stock").empty());
}

TEST_CASE("after a failed sync the engine serves reads, and refuses writes until it is reopened") {
  for (const Device device : fast_devices) {
    Tap tap;
    const TestPool pool(device);
    Engine engine = pool.open();
    const auto log = engine.queue<int>("log");
    log.push(1);
    Transaction failing = engine.begin().wait();
    failing[log].push(2);
    Commit commit = failing.commit();
    Transaction on_top = engine.begin().wait();
    on_top[log].push(3);

    tap.before_ordering_point = [] { throw Error(ErrorCode::io, "the device is gone"); };
    const Failure failure = failure_of([&] { commit.wait(); });
    tap.before_ordering_point = nullptr;
    CHECK(failure.code == ErrorCode::outcome_unknown);
    CHECK((failure.says("the device is gone") && failure.says("reopen")));
    CHECK(code_of([&] { on_top.commit().wait(); }) == ErrorCode::outcome_unknown);
    CHECK(code_of([&] { log.push(4); }) == ErrorCode::outcome_unknown);
    CHECK(log.size() == 1);

    engine.close();
    engine = pool.open();
    const auto reopened = engine.queue<int>("log");
    reopened.push(5);
    const std::vector<int> entries(reopened.begin(), reopened.end());
    CHECK((entries == std::vector{1, 5} || entries == std::vector{1, 2, 5}));
  }
}
