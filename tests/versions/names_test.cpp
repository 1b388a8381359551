// What an operator, or the program itself, may do to the name of an open pool.

#include <doctest/doctest.h>

#include <filesystem>
#include <functional>
#include <string>

import modstore;
import modstore.test.pools;

namespace modstore::test {
namespace {

namespace fs = std::filesystem;

/// A writer whose backup is at "backup".
struct Site {
  explicit Site(Device device) : pool(device) { engine.backup(at("backup")); }
  [[nodiscard]] std::string at(const std::string& name) const { return pool.directory() + "/" + name; }

  /// Inserts until that fails, and at most 1,000 keys.
  Failure write() {
    return failure_of([&] {
      for (acknowledged = 0; acknowledged < 1000; ++acknowledged) numbers.insert(next++);
    });
  }

  TestPool pool;
  Engine engine = pool.open();
  Set<int> numbers = engine.set<int>("numbers");
  int next = 0;
  int acknowledged = 0;
};

using Action = std::function<void(Site&)>;

TEST_CASE("commits to a pool that has been replaced are refused: on a file at once, and on pmem within 128") {
  const std::initializer_list<Action> ways = {[](Site& site) { fs::rename(site.at("backup"), site.pool.path()); },
                                              [](Site& site) {
                                                Engine::open(site.at("stranger")).close();
                                                fs::rename(site.at("stranger"), site.pool.path());
                                              },
                                              [](Site& site) {
                                                fs::create_hard_link(site.pool.path(), site.at("link"));
                                                fs::rename(site.at("backup"), site.pool.path());
                                              },
                                              [](Site& site) {
                                                fs::rename(site.pool.path(), site.at("aside"));
                                                fs::rename(site.at("backup"), site.pool.path());
                                              },
                                              [](Site& site) {
                                                fs::remove(site.pool.path());
                                                REQUIRE(site.write().code == Failure::no_error);
                                                fs::copy_file(site.at("backup"), site.pool.path());
                                              },
                                              [](Site& site) {
                                                fs::rename(site.pool.path(), site.at("renamed"));
                                                fs::rename(site.at("backup"), site.at("renamed"));
                                              }};
  for (const Device device : fast_devices) {
    for (const Action& replace : ways) {
      CAPTURE(&replace - ways.begin());
      Site site(device);
      replace(site);
      const Failure failure = site.write();
      CHECK((failure.code == ErrorCode::replaced && failure.says("replaced the pool")));
      CHECK(site.acknowledged <= (device == Device::pmem ? 128 : 0));
      CHECK(site.write().code == ErrorCode::replaced);
      CHECK(site.acknowledged == 0);
      CHECK(!site.numbers.contains(site.next - 1));
    }
  }
}

TEST_CASE("closing tells of commits on pmem that went to a replaced pool") {
  Site site(Device::pmem);
  fs::rename(site.at("backup"), site.pool.path());
  site.numbers.insert(1);
  CHECK(code_of([&] { site.engine.close(); }) == ErrorCode::replaced);
}

TEST_CASE("a pool that is unlinked or renamed goes on, even once a new pool has its old name") {
  for (const Device device : fast_devices) {
    for (const bool unlinked : {true, false}) {
      Site site(device);
      CHECK(!site.engine.stats().unlinked);
      unlinked ? static_cast<void>(fs::remove(site.pool.path())) : fs::rename(site.pool.path(), site.at("renamed"));
      CHECK(site.write().code == Failure::no_error);
      const Engine successor = site.pool.open();
      CHECK(site.write().code == Failure::no_error);
      CHECK(site.engine.stats().unlinked == unlinked);
      site.engine.close();
      if (!unlinked) CHECK(Engine::open(site.at("renamed")).set<int>("numbers").size() == 2000);
    }
  }
}

TEST_CASE("a pool that was opened by a relative path is not taken for replaced in another directory") {
  const Scratch first;
  const Scratch second;
  const fs::path before = fs::current_path();
  fs::current_path(first.directory());
  Engine engine = Engine::open("a.pool");
  fs::current_path(second.directory());
  engine.backup("a.pool");
  CHECK_NOTHROW(engine.set<int>("numbers").insert(1));
  fs::current_path(before);
}

}  // namespace
}  // namespace modstore::test
