// What pins cost: how many versions a reader may lock at a time, and how often a writer asks the kernel.
#include <doctest/doctest.h>

#include <algorithm>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

import modstore;
import modstore.recovery;
import modstore.test.pools;

using namespace modstore;
using namespace modstore::test;

namespace {

/// Sees the calls about locks of the pools that are opened while it lives.
class LockWatch final : public internal::System {
 public:
  LockWatch() { internal::replace_system(this); }
  ~LockWatch() override { internal::replace_system(&real_); }
  LockWatch(const LockWatch&) = delete;
  LockWatch& operator=(const LockWatch&) = delete;

  std::unique_ptr<internal::File> open(const std::string& path, bool writable) override {
    std::unique_ptr<internal::File> file = real_.open(path, writable);
    return file ? std::make_unique<Watched>(*this, std::move(file)) : nullptr;
  }
  std::unique_ptr<internal::File> create(const std::string& path) override { return real_.create(path); }
  std::uint64_t random() override { return real_.random(); }

  std::uint64_t widest_shared = 0;
  std::uint64_t questions = 0;

 private:
  class Watched final : public internal::ForwardingFile {
   public:
    Watched(LockWatch& watch, std::unique_ptr<File> file) : ForwardingFile(std::move(file)), watch_(watch) {}

    bool lock(internal::LockRange range, internal::LockMode mode) override {
      if (mode == internal::LockMode::shared) watch_.widest_shared = std::max(watch_.widest_shared, range.length);
      return real().lock(range, mode);
    }
    std::optional<internal::LockRange> find_lock(internal::LockRange range) override {
      ++watch_.questions;
      return real().find_lock(range);
    }

   private:
    LockWatch& watch_;
  };

  internal::System& real_ = internal::current_system();
};

}  // namespace

TEST_CASE("wherever a reader is stopped, it has locked only a few versions") {
  LockWatch watch;
  const TestPool pool;
  Engine writer = pool.open();
  const auto counter = writer.map<int, int>("counter");
  const Engine reader = pool.open({.read_only = true});
  int count = 0;
  for (const int commits : {1, 2, 70, 5000, 1}) {
    for (int made = 0; made < commits; ++made) counter.insert_or_assign(0, ++count);
    CHECK(reader.find<Map<int, int>>("counter")->get(0) == count);
  }
  CHECK(pool.open({.read_only = true}).find<Map<int, int>>("counter")->get(0) == count);
  CHECK(watch.widest_shared > 1);
  CHECK(watch.widest_shared <= 100);
}

TEST_CASE("a commit asks about few of the versions that readers hold, and all are spared until they go") {
  LockWatch watch;
  const TestPool pool(Device::file_in_memory);
  Engine writer = pool.open();
  const auto table = writer.map<int, std::string>("table");
  const Engine reader = pool.open({.read_only = true});
  const auto value_for = [](std::size_t number) { return std::string(4000, 'x') + std::to_string(number); };
  std::vector<Snapshot> held;
  const auto hold_more = [&] {
    while (held.size() < 300) {
      table.insert_or_assign(1, value_for(held.size()));
      table.insert_or_assign(0, value_for(held.size()));
      held.push_back(reader.snapshot());
    }
  };
  hold_more();
  watch.questions = 0;
  for (int commit = 0; commit < 100; ++commit) table.insert_or_assign(0, value_for(commit));
  CHECK(watch.questions < 100 * 20);
  for (std::size_t number = 0; number < held.size(); ++number) {
    REQUIRE(held[number].find<Map<int, std::string>>("table")->get(0) == value_for(number));
  }

  const std::uint64_t size = writer.stats().pool_size;
  held.erase(held.begin() + 1, held.end());
  for (int commit = 0; commit < 100; ++commit) table.insert_or_assign(0, value_for(commit));
  hold_more();
  CHECK(writer.stats().pool_size <= size + (size / 4));
}

TEST_CASE("snapshots beyond the slots pin their versions, also once their engine has closed") {
  const TestPool pool;
  Engine engine = pool.open();
  std::vector<Snapshot> held;
  for (int number = 0; number < 500; ++number) {
    engine.map<int, int>("counter").insert_or_assign(0, number / 2);
    held.push_back(engine.snapshot());
  }
  engine.close();
  held.erase(held.begin() + 100, held.begin() + 301);
  engine = pool.open();
  for (int number = 0; number < 5000; ++number) engine.map<int, int>("counter").insert_or_assign(0, -number);
  for (int index = 0; index < static_cast<int>(held.size()); ++index) {
    REQUIRE(held[index].find<Map<int, int>>("counter")->get(0) == (index < 100 ? index : index + 201) / 2);
  }
}
