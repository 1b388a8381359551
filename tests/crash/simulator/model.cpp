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
    if (kind_ == Kind::map) update_map(tx_[tx_.map<Text, Text>(name_)], container);
    if (kind_ == Kind::ordered_map) update_ordered_map(container);
    if (kind_ == Kind::set) update_set(container);
    if (kind_ == Kind::stack) update_list(tx_[tx_.stack<Text>(name_)], container.items);
    if (kind_ == Kind::queue) update_list(tx_[tx_.queue<Text>(name_)], container.items);
    if (kind_ == Kind::vector) update_vector(container.items);
  }

 private:
  Text key() { return "key" + std::to_string(dice_.below(mix_.keys)); }

  /// A key that is present, if any is.
  Text old_key(const Container& container) {
    if (container.entries.empty()) return key();
    const auto entry = container.entries.lower_bound(key());
    return (entry != container.entries.end() ? entry : container.entries.begin())->first;
  }

  Text value() {
    Text bytes(dice_.one_in(mix_.large_odds) ? dice_.between(mix_.large_size / 8, mix_.large_size) : 8, '\0');
    for (char& byte : bytes) byte = static_cast<char>(dice_.next());
    return bytes;
  }

  template <class Shadow>
  void update_map(const Shadow& map, Container& container) {
    const Text chosen = removes_ ? old_key(container) : key();
    if (removes_) {
      map.erase(chosen);
      container.entries.erase(chosen);
    } else {
      map.insert_or_assign(chosen, container.entries[chosen] = value());
    }
  }

  void update_ordered_map(Container& container) {
    const auto map = tx_[tx_.ordered_map<Text, Text>(name_)];
    if (!removes_ || !dice_.one_in(mix_.wholesale_odds)) return update_map(map, container);
    const Text from = key();
    const Text to = std::max(from, key());
    map.erase_range(from, to);
    container.entries.erase(container.entries.lower_bound(from), container.entries.lower_bound(to));
  }

  void update_set(Container& container) {
    const auto set = tx_[tx_.set<Text>(name_)];
    const Text chosen = removes_ ? old_key(container) : key();
    if (removes_) {
      set.erase(chosen);
      container.entries.erase(chosen);
    } else {
      set.insert(chosen);
      container.entries.try_emplace(chosen);
    }
  }

  template <class Shadow>
  void update_list(const Shadow& list, std::deque<Text>& items) {
    if (!removes_) return list.push(items.emplace_back(value()));
    list.pop();
    if (!items.empty()) kind_ == Kind::stack ? items.pop_back() : items.pop_front();
  }

  void update_vector(std::deque<Text>& items) {
    const auto vector = tx_[tx_.vector<Text>(name_)];
    if (removes_) {
      vector.pop_back();
      if (!items.empty()) items.pop_back();
      return;
    }
    if (items.empty() || !dice_.one_in(3)) return vector.push_back(items.emplace_back(value()));
    const std::size_t first = dice_.below(items.size());
    const std::size_t second = dice_.below(items.size());
    if (dice_.one_in(2)) return vector.set(first, items[first] = value());
    vector.swap(first, second);
    items[first].swap(items[second]);
  }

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

}  // namespace modstore::crash
