// Random histories of everything that a program can do to a pool, against the standard containers.
#include <doctest/doctest.h>

#include <algorithm>
#include <cstdint>
#include <deque>
#include <filesystem>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

import modstore;
import modstore.test.pools;

using namespace modstore;
using namespace modstore::test;

namespace {

/// Mostly short, sometimes empty, and now and then too long to sit inline.
std::string random_value(Random& random) {
  if (random.one_in(300)) return std::string(random.below(100'000), static_cast<char>(random()));
  return random.bytes(random.below(random.one_in(15) ? 1500 : 24));
}

template <class Iterator, class Model>
bool same_elements(Iterator at, const Iterator& end, const Model& model) {
  for (const auto& expected : model) {
    if (at == end || typename Model::value_type(*at) != expected) return false;
    ++at;
  }
  return at == end;
}

template <class Container, class Model, class Key>
void step_map(const Container& map, Model& model, const Key& key, Random& random, bool grow) {
  const auto found = model.find(key);
  REQUIRE(map.get(key) == (found == model.end() ? std::nullopt : std::optional(found->second)));
  if (!grow) {
    REQUIRE(map.erase(key) == (model.erase(key) == 1));
  } else if (const std::string value = random_value(random); random.one_in(3)) {
    REQUIRE(map.insert(key, value) == model.emplace(key, value).second);
  } else {
    REQUIRE(map.insert_or_assign(key, value) == model.insert_or_assign(key, value).second);
  }
}

/// Removes the model's first or last element.
std::optional<std::string> take(std::deque<std::string>& model, bool first) {
  if (model.empty()) return std::nullopt;
  std::string value = std::move(first ? model.front() : model.back());
  first ? model.pop_front() : model.pop_back();
  return value;
}

// A subject is a kind of container, its model, and one random operation on both.

struct MapSubject {
  using Handle = Map<std::string, std::string>;
  using Model = std::map<std::string, std::string>;

  static void step(const auto& map, Model& model, Random& random, bool grow) {
    const std::uint64_t number = random.below(1500);
    std::string key = number == 0 ? "" : std::to_string(number) + '\0';
    if (number % 97 == 1) key.append(number * 3, '\xff');
    step_map(map, model, key, random, grow);
  }
};

struct OrderedSubject {
  using Handle = OrderedMap<std::int64_t, std::string>;
  using Model = std::map<std::int64_t, std::string>;

  static void step(const auto& map, Model& model, Random& random, bool grow) {
    const auto key = static_cast<std::int64_t>(random.below(3000)) - 1500;
    if (!random.one_in(20)) return step_map(map, model, key, random, grow);
    const auto to = key + static_cast<std::int64_t>(random.below(100));
    const std::vector<Model::value_type> inside(model.lower_bound(key), model.lower_bound(to));
    const auto range = map.range(key, to);
    REQUIRE(same_elements(range.begin(), range.end(), inside));
    if (grow) return;
    REQUIRE(map.erase_range(key, to) == inside.size());
    model.erase(model.lower_bound(key), model.lower_bound(to));
  }
};

struct SetSubject {
  using Handle = Set<std::uint64_t>;
  using Model = std::set<std::uint64_t>;

  static void step(const auto& set, Model& model, Random& random, bool grow) {
    const std::uint64_t key = random.below(2000);
    REQUIRE(set.contains(key) == model.contains(key));
    REQUIRE((grow ? set.insert(key) == model.insert(key).second : set.erase(key) == (model.erase(key) == 1)));
  }
};

struct StackSubject {
  using Handle = Stack<std::string>;
  using Model = std::deque<std::string>;

  static void step(const auto& stack, Model& model, Random& random, bool grow) {
    REQUIRE(stack.top() == (model.empty() ? std::nullopt : std::optional(model.front())));
    if (grow) return stack.push(model.emplace_front(random_value(random)));
    REQUIRE(stack.pop() == take(model, true));
  }
};

struct QueueSubject {
  using Handle = Queue<std::string>;
  using Model = std::deque<std::string>;

  static void step(const auto& queue, Model& model, Random& random, bool grow) {
    REQUIRE(queue.front() == (model.empty() ? std::nullopt : std::optional(model.front())));
    if (grow) return queue.push(model.emplace_back(random_value(random)));
    REQUIRE(queue.pop() == take(model, true));
  }
};

struct VectorSubject {
  using Handle = Vector<std::string>;
  using Model = std::deque<std::string>;

  static void step(const auto& vector, Model& model, Random& random, bool grow) {
    if (!model.empty() && random.one_in(3)) {
      const std::size_t first = random.below(model.size());
      const std::size_t second = random.below(model.size());
      REQUIRE(vector.at(first) == model[first]);
      if (grow) return vector.set(first, model[first] = random_value(random));
      vector.swap(first, second);
      std::swap(model[first], model[second]);
    } else if (grow) {
      vector.push_back(model.emplace_back(random_value(random)));
    } else {
      REQUIRE(vector.pop_back() == take(model, false));
    }
  }
};

template <class Container, class Model>
bool agrees(const Container& container, typename Container::iterator first, const Model& model) {
  if constexpr (Container::kind == Kind::map || Container::kind == Kind::set) {
    const std::vector<typename Container::value_type> elements(std::move(first), container.end());
    return elements.size() == model.size() && Model(elements.begin(), elements.end()) == model;
  } else {
    return same_elements(std::move(first), container.end(), model);
  }
}

/// The containers of one kind, by name.
template <class Subject>
struct Family : Subject {
  std::map<std::string, typename Subject::Model> models;

  static std::string random_name(Random& random) {
    return std::to_string(static_cast<int>(Subject::Handle::kind)) + (random.one_in(3) ? "b" : "a");
  }
};

using World = std::tuple<Family<MapSubject>, Family<OrderedSubject>, Family<SetSubject>, Family<StackSubject>,
                         Family<QueueSubject>, Family<VectorSubject>>;

void require_agreement(const Snapshot& snapshot, const World& world) {
  std::size_t count = 0;
  const auto compare = [&]<class F>(const F& family) {
    for (const auto& [name, model] : family.models) {
      const auto view = snapshot.find<typename F::Handle>(name);
      REQUIRE(view.has_value());
      REQUIRE(view->size() == model.size());
      REQUIRE(agrees(*view, view->begin(), model));
      ++count;
    }
  };
  std::apply([&](const auto&... families) { (compare(families), ...); }, world);
  REQUIRE(snapshot.containers().size() == count);
}

class History {
 public:
  History(Device device, Options options, std::uint64_t stream)
      : pool_(device), options_(std::move(options)), engine_(pool_.open(options_)), random_(stream) {}

  /// `through_handles` of 4 rounds make up to `most_steps` updates that are each a commit.
  void run(int rounds, std::uint64_t through_handles = 1, std::uint64_t most_steps = 4) {
    most_single_steps_ = most_steps;
    for (int round = 0; round < rounds; ++round) {
      growing_ = round * 5 / rounds % 2 == 0;
      if (random_.one_in(40)) reopen();
      if (random_.one_in(25)) exchange_snapshot();
      random_.below(4) < through_handles ? update_through_handle() : transact();
    }
    reopen();
    while (!held_.empty()) release_snapshot();
    for (const ContainerInfo& container : engine_.containers()) engine_.drop(container.name);
    for (const auto& [name, world] : named_) {
      require_agreement(engine_.snapshot(name), world);
      engine_.drop_snapshot(name);
    }
    engine_.close();
    const Audit result = audit(pool_.path());
    CHECK(result.discrepancy == "");
    CHECK(result.reachable_bytes == 0);
  }

 private:
  using Named = std::map<std::string, World>;

  void with_random_family(World& world, auto visit) {
    std::uint64_t skipped = random_.below(std::tuple_size_v<World>);
    std::apply([&](auto&... families) { ((skipped-- == 0 ? visit(families) : void()), ...); }, world);
  }

  template <class F>
  void steps(const auto& container, typename F::Model& model) {
    const std::uint64_t most = container.role != Role::shadow ? most_single_steps_ : random_.one_in(4) ? 300 : 4;
    for (auto left = random_.between(1, most); left > 0; --left) {
      F::step(container, model, random_, random_.one_in(4) != growing_);
    }
    REQUIRE(container.size() == model.size());
  }

  void update_through_handle() {
    finish_commits();
    with_random_family(world_, [&]<class F>(F& family) {
      const std::string name = F::random_name(random_);
      const auto handle = engine_.handle<typename F::Handle>(name);
      REQUIRE(engine_.create(handle) == !family.models.contains(name));
      steps<F>(handle, family.models[name]);
    });
  }

  /// Commits are left waiting, so that transactions build on others that are not yet durable.
  void transact() {
    Transaction tx = engine_.begin().wait();
    std::optional<World> discarded;
    if (random_.one_in(12)) discarded = world_;
    for (auto left = random_.between(1, 4); left > 0; --left) {
      with_random_family(discarded ? *discarded : world_, [&](auto& family) { change(tx, family); });
      if (!discarded && random_.one_in(40)) change_named_snapshots(tx);
    }
    if (!discarded) commits_.push_back(tx.commit());
    if (random_.one_in(2)) finish_commits();
  }

  template <class F>
  void change(Transaction& tx, F& family) {
    const std::string name = F::random_name(random_);
    const auto handle = tx.handle<typename F::Handle>(name);
    REQUIRE(tx.create(handle) == !family.models.contains(name));
    auto& model = family.models[name];
    const auto shadow = tx[handle];
    const std::uint64_t choice = random_.below(200);
    if (choice == 0) {
      shadow.clear();
      model.clear();
    } else if (choice == 1) {
      REQUIRE(tx.drop(name));
      family.models.erase(name);
    } else if (choice < 12) {
      copy_or_move(tx, family, name);
    } else if (choice < 22) {
      diverge<F>(shadow, model);
    } else {
      steps<F>(shadow, model);
    }
  }

  template <class F>
  void copy_or_move(Transaction& tx, F& family, const std::string& from) {
    const std::string to = F::random_name(random_);
    if (to == from) return;
    REQUIRE(tx.drop(to) == family.models.contains(to));
    family.models[to] = family.models[from];
    if (!random_.one_in(4)) return tx.clone(from, to);
    tx.rename(from, to);
    family.models.erase(from);
  }

  /// A shadow, a fork and an iterator go three ways from one version.
  template <class F>
  void diverge(const typename F::Handle::Shadow& shadow, typename F::Model& model) {
    steps<F>(shadow, model);
    const auto first = shadow.begin();
    const auto fork = shadow.fork();
    const typename F::Model before = model;
    typename F::Model forked = model;
    for (int turn = 0; turn < 2; ++turn) {
      steps<F>(fork, forked);
      steps<F>(shadow, model);
    }
    if (random_.one_in(2)) {
      shadow.assign(fork);
      model = forked;
      steps<F>(fork, forked);
    }
    REQUIRE(agrees(shadow, first, before));
    REQUIRE(agrees(fork, fork.begin(), forked));
  }

  void change_named_snapshots(Transaction& tx) {
    const std::string name = std::to_string(random_.below(3));
    if (named_.try_emplace(name, world_).second) return tx.create_snapshot(name);
    if (random_.one_in(3)) {
      tx.restore_snapshot(name);
      world_ = named_[name];
    } else {
      tx.drop_snapshot(name);
      named_.erase(name);
    }
  }

  void finish_commits() {
    for (Commit& commit : commits_) commit.wait();
    commits_.clear();
  }

  void exchange_snapshot() {
    finish_commits();
    if (held_.size() == 2) release_snapshot();
    held_.emplace_back(engine_.snapshot(), world_);
  }

  void release_snapshot() {
    require_agreement(held_.front().first, held_.front().second);
    held_.pop_front();
  }

  /// A copy of an open pool is what a kill would have left.
  void reopen() {
    finish_commits();
    const std::string copy = pool_.path() + ".copy";
    const bool killed = random_.one_in(2);
    if (killed) std::filesystem::copy_file(pool_.path(), copy);
    engine_.close();
    if (!std::get<0>(world_).models.empty()) REQUIRE(audit(pool_.path()).discrepancy == "");
    if (killed) std::filesystem::rename(copy, pool_.path());
    options_.wait_for_recovery = random_.one_in(4);
    engine_ = pool_.open(options_);
    if (random_.one_in(2)) transact();
    finish_commits();
    require_agreement(engine_.snapshot(), world_);
    REQUIRE(engine_.snapshots().size() == named_.size());
  }

  TestPool pool_;
  Options options_;
  Engine engine_;
  Random random_;
  bool growing_ = true;
  std::uint64_t most_single_steps_ = 0;
  World world_;
  Named named_;
  std::vector<Commit> commits_;
  std::deque<std::pair<Snapshot, World>> held_;
};

}  // namespace

TEST_CASE("random histories on pmem agree with the standard containers and leak nothing") {
  History(Device::pmem, {}, 1).run(2000);
}

TEST_CASE("long runs of single updates on pmem agree with the standard containers and leak nothing") {
  History(Device::pmem, {}, 6).run(600, 3, 600);
}

TEST_CASE("a handle finds its container again after the directory has changed, or a change was undone") {
  const TestPool pool;
  Engine engine = pool.open();
  const auto last = engine.map<std::string, std::int64_t>("last");
  const auto first = engine.queue<std::string>("first");
  last.insert("key", 1);
  first.push("kept");
  const auto require_both = [&] {
    engine.update([&](Transaction& tx) { CHECK(tx[first].front() == "kept"); });
    CHECK(last.get("key") == 1);
    CHECK(!last.insert("key", 2));
  };
  require_both();
  {
    Transaction undone = engine.begin().wait();
    undone.drop("last");
    CHECK(undone[first].front() == "kept");
    CHECK(code_of([&] { undone[last].clear(); }) == ErrorCode::not_found);
  }
  require_both();
  engine.drop("last");
  engine.set<std::string>("last");
  CHECK(code_of([&] { last.insert("key", 2); }) == ErrorCode::wrong_type);
  CHECK(code_of([&] { static_cast<void>(last.get("key")); }) == ErrorCode::wrong_type);
}

TEST_CASE("random histories on a disk agree with the standard containers and leak nothing") {
  History(Device::disk, {}, 2).run(600);
}

TEST_CASE("random histories without io_uring agree with the standard containers and leak nothing") {
  History(Device::disk_without_uring, {}, 3).run(600);
}

TEST_CASE("random histories that spill all the time agree with the standard containers and leak nothing") {
  History(Device::pmem, {.memory_budget = 0}, 4).run(500);
  History(Device::file_in_memory, {.memory_budget = 8 << 10}, 5).run(800);
}
