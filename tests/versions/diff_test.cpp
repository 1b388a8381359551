// Diffs, and the named snapshots and clones that they compare.

#include <doctest/doctest.h>

#include <map>
#include <optional>
#include <ranges>
#include <tuple>
#include <vector>

#include "harness.hpp"

import modstore;
import modstore.test.scratch;

namespace modstore::test {
namespace {

static_assert(std::ranges::input_range<Diff<Map<int, std::string>::View>>);
static_assert(std::same_as<Diff<Map<int, std::string>::View>::value_type, Change<int, std::string_view>>);
static_assert(std::same_as<Diff<Set<int>::View>::value_type, Change<int>>);

using Model = std::map<int, std::string>;

/// Applies the changes to `model`, checking that each fits it and changes something.
template <class Changes>
Model patched(Model model, const Changes& changes) {
  for (const auto& [kind, key, before, after] : changes) {
    const auto entry = model.find(key);
    REQUIRE((entry == model.end() ? !before : before == entry->second));
    REQUIRE(before != after);
    REQUIRE((kind == ChangeKind::added) == !before);
    REQUIRE((kind == ChangeKind::removed) == !after);
    if (after) model[key] = *after;
    if (!after) model.erase(entry);
  }
  return model;
}

/// A pool and its model, under random updates, clones, snapshots, restores, drops, reopenings and compactions.
template <class M>
class History {
 public:
  void step() {
    const std::string name = "c" + std::to_string(random_.below(4));
    const std::string snapshot = "s" + std::to_string(random_.below(4));
    const std::uint64_t choice = random_.below(20);
    if (choice < 10) return change(name);
    if (choice < 12) return clone(name, "c" + std::to_string(random_.below(4)));
    if (choice < 13) return drop(name);
    if (choice < 18) return use_snapshot(snapshot);
    engine_.close();
    CHECK(look_inside(path_).census_exact);
    if (choice == 19) compact(path_);
    engine_ = Engine::open(path_);
  }

  /// Diffs each container of each snapshot against each container of the present.
  void check() {
    const Snapshot now = engine_.snapshot();
    REQUIRE(now.containers().size() == present_.size());
    for (const auto& [snapshot, containers] : snapshots_) {
      const Snapshot then = engine_.snapshot(snapshot);
      for (const auto& [from, old_model] : containers) {
        for (const auto& [to, model] : present_) {
          REQUIRE(patched(old_model, diff(then[handle(from)], now[handle(to)])) == model);
        }
      }
    }
  }

  void drop_everything() {
    for (const auto& entry : snapshots_) engine_.drop_snapshot(entry.first);
    for (const auto& entry : present_) engine_.drop(entry.first);
    engine_.close();
    CHECK(look_inside(path_).census_exact);
    CHECK(look_inside(path_).reachable_bytes == 0);
  }

  void change(const std::string& name) {
    Model& model = present_[name];
    engine_.update([&](Transaction& tx) {
      tx.create(handle(name));
      for (std::uint64_t count = random_.below(150); count > 0; --count) {
        const int key = static_cast<int>(random_.below(600)) - 300;
        if (random_.one_in(3)) {
          REQUIRE(tx[handle(name)].erase(key) == (model.erase(key) == 1));
        } else {
          tx[handle(name)].insert_or_assign(key, model[key] = random_.bytes(random_.below(160)));
        }
      }
    });
  }

 private:
  M handle(const std::string& name) { return engine_.handle<M>(name); }

  void drop(const std::string& name) { CHECK(engine_.drop(name) == (present_.erase(name) == 1)); }

  void clone(const std::string& from, const std::string& to) {
    if (!present_.contains(from)) {
      CHECK_FAILS(not_found, engine_.clone(from, to));
    } else if (!present_.emplace(to, present_[from]).second) {
      CHECK_FAILS(already_exists, engine_.clone(from, to));
    } else {
      engine_.clone(from, to);
    }
  }

  void use_snapshot(const std::string& name) {
    if (!snapshots_.contains(name)) {
      CHECK_FAILS(not_found, engine_.restore_snapshot(name));
      engine_.create_snapshot(name);
      snapshots_[name] = present_;
    } else if (random_.one_in(2)) {
      CHECK_FAILS(already_exists, engine_.create_snapshot(name));
      engine_.restore_snapshot(name);
      present_ = snapshots_[name];
    } else {
      engine_.drop_snapshot(name);
      snapshots_.erase(name);
    }
  }

  Scratch scratch_;
  std::string path_ = scratch_.path("pool");
  Engine engine_ = Engine::open(path_);
  Random random_;
  std::map<std::string, Model> present_;
  std::map<std::string, std::map<std::string, Model>> snapshots_;
};

TEST_CASE_TEMPLATE("diffs follow a model through snapshots, clones and compactions, which leak nothing", M,
                   Map<int, std::string>, OrderedMap<int, std::string>) {
  History<M> history;
  history.change("c0");
  for (int step = 1; step <= 500; ++step) {
    history.step();
    if (step % 20 == 0) history.check();
  }
  history.drop_everything();
}

TEST_CASE("a set's diff gives keys, and a vector's gives indexes") {
  const Scratch scratch;
  Engine engine = Engine::open(scratch.path("pool"));
  const auto set = engine.set<std::string>("set");
  const auto vector = engine.vector<int>("vector");
  set.insert("old");
  for (int i = 0; i < 100; ++i) vector.push_back(i);
  const Snapshot before = engine.snapshot();
  set.erase("old");
  set.insert("new");
  vector.set(3, -3);
  vector.push_back(100);

  std::map<std::string, ChangeKind> keys;
  for (const auto [kind, key] : diff(before[set], engine.snapshot()[set])) keys.emplace(key, kind);
  CHECK((keys == std::map<std::string, ChangeKind>{{"new", ChangeKind::added}, {"old", ChangeKind::removed}}));

  const auto changes = diff(engine.snapshot()[vector], before[vector]);
  engine.close();
  using Row = std::tuple<ChangeKind, std::size_t, std::optional<int>, std::optional<int>>;
  std::vector<Row> rows;
  for (const auto [kind, index, was, is] : changes) rows.emplace_back(kind, index, was, is);
  CHECK((rows == std::vector<Row>{{ChangeKind::changed, 3, -3, 3}, {ChangeKind::removed, 100, 100, std::nullopt}}));
  CHECK_FAILS(out_of_range, *changes.begin());
  CHECK(diff(before[set], before[set]).empty());

  Engine other = Engine::open(scratch.path("other"));
  const auto other_set = other.set<std::string>("set");
  CHECK_FAILS(misuse, diff(before[set], other.snapshot()[other_set]));
}

TEST_CASE_TEMPLATE(
    "of a million entries, a snapshot adds under 16 KiB and a diff of 100 changes reads under 2,000 nodes", M,
    Map<int, int>, OrderedMap<int, int>) {
  const Scratch scratch;
  Engine engine = Engine::open(scratch.path("pool"), {Medium::pmem});
  const M map = engine.handle<M>("map");
  engine.update([&](Transaction& tx) {
    tx.create(map);
    const auto shadow = tx[map];
    for (int key = 0; key < 1'000'000; ++key) shadow.insert(2 * key, key);
  });
  const Stats before = engine.stats();
  engine.create_snapshot("before");
  CHECK(engine.stats().bytes_written - before.bytes_written < 16 << 10);
  CHECK(engine.stats().ordering_points - before.ordering_points == 1);

  Random random;
  for (int change = 0; change < 100; ++change) {
    const int key = 2 * ((change * 10'000) + static_cast<int>(random.below(10'000)));
    if (change % 3 == 0) map.erase(key);
    if (change % 3 != 0) map.insert_or_assign(key + (change % 2), -1);
  }
  const auto changes = diff(engine.snapshot("before")[map], engine.snapshot()[map]);
  CHECK(changes.nodes_visited() == 2);
  CHECK(std::ranges::distance(changes) == 100);
  MESSAGE("nodes visited: ", changes.nodes_visited());
  CHECK(changes.nodes_visited() < 2000);
}

}  // namespace
}  // namespace modstore::test
