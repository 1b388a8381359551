module modstore.crash.model;

import modstore.std;
import modstore;
import modstore.crash.storage;

namespace modstore::crash {
namespace {

using Text = std::string;

template <class H>
void summarise_container(const Snapshot& snapshot, const ContainerInfo& info, Summary& summary) {
  const auto view = snapshot.find<H>(info.name).value();
  std::uint64_t index = 0;
  for (const auto& element : view) {
    if constexpr (H::kind == Kind::map || H::kind == Kind::ordered_map) {
      summary.element(element.first, 0, element.second);
    } else if constexpr (H::kind == Kind::set) {
      summary.element(element, 0, {});
    } else {
      summary.element({}, H::kind == Kind::stack ? info.size - ++index : index++, element);
    }
  }
}

void summarise_version(const Snapshot& snapshot, Summary& summary) {
  for (const ContainerInfo& info : snapshot.containers()) {
    summary.container(info.name, info.kind);
    if (info.kind == Kind::map) summarise_container<Map<Text, Text>>(snapshot, info, summary);
    if (info.kind == Kind::ordered_map) summarise_container<OrderedMap<Text, Text>>(snapshot, info, summary);
    if (info.kind == Kind::set) summarise_container<Set<Text>>(snapshot, info, summary);
    if (info.kind == Kind::stack) summarise_container<Stack<Text>>(snapshot, info, summary);
    if (info.kind == Kind::queue) summarise_container<Queue<Text>>(snapshot, info, summary);
    if (info.kind == Kind::vector) summarise_container<Vector<Text>>(snapshot, info, summary);
  }
}

void summarise_model(const Containers& containers, Summary& summary) {
  for (const auto& [name, container] : containers) {
    summary.container(name, container.kind);
    for (const auto& [key, value] : container.entries) summary.element(key, 0, value);
    for (std::size_t index = 0; index < container.items.size(); ++index) {
      summary.element({}, index, container.items[index]);
    }
  }
}

/// One random update. Each kind has a container named after its number, and at times a second one.
/// A random update to the elements of a container, made to the model first.
class ElementUpdate {
 public:
  ElementUpdate(Container& model, const Mix& mix, Dice& dice, bool removes)
      : model_(model), mix_(mix), dice_(dice), removes_(removes) {}

  /// Returns the same update for the real container.
  std::function<void(const RawContainer&)> choose() {
    if (model_.kind == Kind::ordered_map && removes_ && dice_.one_in(mix_.wholesale_odds)) return erase_range();
    const bool is_keyed = model_.kind == Kind::map || model_.kind == Kind::ordered_map || model_.kind == Kind::set;
    if (is_keyed) return removes_ ? erase() : put();
    if (removes_) return pop();
    if (model_.kind != Kind::vector || model_.items.empty() || !dice_.one_in(3)) return push();
    return dice_.one_in(2) ? set() : swap();
  }

 private:
  using Real = std::function<void(const RawContainer&)>;

  Text key() { return "key" + std::to_string(dice_.below(mix_.keys)); }

  Text value() {
    Text bytes(dice_.one_in(mix_.large_odds) ? dice_.between(mix_.large_size / 8, mix_.large_size) : 8, '\0');
    for (char& byte : bytes) byte = static_cast<char>(dice_.next());
    return bytes;
  }

  Real put() {
    const Text chosen = key();
    if (model_.kind == Kind::set) {
      model_.entries.try_emplace(chosen);
      return [chosen](const RawContainer& real) { real.add(chosen); };
    }
    return [chosen, bytes = model_.entries[chosen] = value()](const RawContainer& real) { real.put(chosen, bytes); };
  }

  /// Of a key that is present, if any is.
  Real erase() {
    Text chosen = key();
    if (!model_.entries.empty()) {
      const auto entry = model_.entries.lower_bound(chosen);
      chosen = (entry != model_.entries.end() ? entry : model_.entries.begin())->first;
    }
    model_.entries.erase(chosen);
    return [chosen](const RawContainer& real) { real.erase(chosen); };
  }

  Real erase_range() {
    const Text from = key();
    const Text to = std::max(from, key());
    model_.entries.erase(model_.entries.lower_bound(from), model_.entries.lower_bound(to));
    return [from, to](const RawContainer& real) { real.erase_range(from, to); };
  }

  Real push() {
    return [bytes = model_.items.emplace_back(value())](const RawContainer& real) { real.push(bytes); };
  }

  Real pop() {
    if (!model_.items.empty()) model_.kind == Kind::queue ? model_.items.pop_front() : model_.items.pop_back();
    return [](const RawContainer& real) { real.pop(); };
  }

  Real set() {
    const std::size_t index = dice_.below(model_.items.size());
    return [index, bytes = model_.items[index] = value()](const RawContainer& real) { real.set(index, bytes); };
  }

  Real swap() {
    const std::size_t first = dice_.below(model_.items.size());
    const std::size_t second = dice_.below(model_.items.size());
    model_.items[first].swap(model_.items[second]);
    return [first, second](const RawContainer& real) { real.swap(first, second); };
  }

  Container& model_;
  const Mix& mix_;
  Dice& dice_;
  bool removes_;
};

TypeNames types_of(Kind kind) {
  const bool has_keys = kind == Kind::map || kind == Kind::ordered_map || kind == Kind::set;
  return {has_keys ? "string" : "", kind != Kind::set ? "string" : ""};
}

class Update {
 public:
  Update(Transaction& tx, PoolModel& model, const Mix& mix, Dice& dice)
      : tx_(tx),
        model_(model),
        mix_(mix),
        dice_(dice),
        kind_(mix.kind.value_or(all_kinds[dice.below(all_kinds.size())])),
        name_(std::to_string(static_cast<int>(kind_))),
        other_(name_ + "b"),
        removes_(dice.below(100) < mix.removal_percent) {
    if (model.containers.contains(other_) && dice.one_in(2)) std::swap(name_, other_);
  }

  void make() {
    if (dice_.one_in(mix_.snapshot_odds)) return update_snapshots();
    if (model_.containers.contains(name_) && dice_.one_in(mix_.wholesale_odds)) return update_wholesale();
    Container& container = model_.containers[name_];
    container.kind = kind_;
    const RawContainer real = tx_.raw(name_, kind_, types_of(kind_));
    real.create();
    ElementUpdate(container, mix_, dice_, removes_).choose()(real);
  }

 private:
  void update_wholesale() {
    Containers& containers = model_.containers;
    if (kind_ == Kind::map && dice_.one_in(4)) {
      tx_[tx_.map<Text, Text>(name_)].clear();
      containers[name_].entries.clear();
    } else if (containers.contains(other_) || removes_) {
      tx_.drop(name_);
      containers.erase(name_);
    } else if (dice_.one_in(3)) {
      tx_.rename(name_, other_);
      containers[other_] = containers[name_];
      containers.erase(name_);
    } else {
      tx_.clone(name_, other_);
      containers[other_] = containers[name_];
    }
  }

  void update_snapshots() {
    const Text name = "snapshot" + std::to_string(dice_.below(2));
    if (!model_.snapshots.contains(name)) {
      tx_.create_snapshot(name);
      model_.snapshots[name] = model_.containers;
    } else if (dice_.one_in(2)) {
      tx_.restore_snapshot(name);
      model_.containers = model_.snapshots[name];
    } else {
      tx_.drop_snapshot(name);
      model_.snapshots.erase(name);
    }
  }

  Transaction& tx_;
  PoolModel& model_;
  const Mix& mix_;
  Dice& dice_;
  Kind kind_;
  Text name_;
  Text other_;
  bool removes_;
};

}  // namespace

void summarise(const std::string& path, const Engine& engine, Summary& summary) {
  summary.pool(path);
  summarise_version(engine.snapshot(), summary);
  for (const SnapshotInfo& info : engine.snapshots()) {
    summary.snapshot(info.name);
    summarise_version(engine.snapshot(info.name), summary);
  }
}

std::uint64_t summary_of(const World& world) {
  Summary summary;
  for (const auto& [path, pool] : world) {
    summary.pool(path);
    summarise_model(pool.containers, summary);
    for (const auto& [name, containers] : pool.snapshots) {
      summary.snapshot(name);
      summarise_model(containers, summary);
    }
  }
  return summary.value();
}

void update_at_random(Transaction& tx, PoolModel& model, const Mix& mix, Dice& dice) {
  Update(tx, model, mix, dice).make();
}

void update_alone(Engine& engine, PoolModel& model, const Mix& mix, Dice& dice, const std::function<void()>& expect) {
  auto entry = model.containers.begin();
  for (std::uint64_t skipped = dice.below(model.containers.size()); skipped > 0; --skipped) ++entry;
  auto& [name, container] = *entry;
  const auto update = ElementUpdate(container, mix, dice, dice.below(100) < mix.removal_percent).choose();
  expect();
  update(engine.raw(name, container.kind, types_of(container.kind)));
}

}  // namespace modstore::crash
