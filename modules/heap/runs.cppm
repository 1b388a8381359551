// Long runs of free units, which join their neighbours and are found by length.

export module modstore.heap:runs;

import modstore.std;
import modstore.format;

export namespace modstore::internal {

class Runs {
 public:
  [[nodiscard]] bool empty() const { return lengths_.empty(); }

  void add(Extent extent) {
    if (const Extent after = starting_at(extent.end()); after.units != 0) {
      remove(after);
      extent.units += after.units;
    }
    if (const Extent before = ending_at(extent.first); before.units != 0) {
      remove(before);
      extent = {before.first, before.units + extent.units};
    }
    insert(extent);
  }

  /// Removes `part` of `run`, which is one of these.
  void carve(Extent run, Extent part) {
    invariant(part.first >= run.first && part.end() <= run.end());
    remove(run);
    if (run.first < part.first) insert({run.first, part.first - run.first});
    if (part.end() < run.end()) insert({part.end(), run.end() - part.end()});
  }

  // These four give a run of no units if there is none.

  /// The shortest with at least `units`, and of those the first.
  [[nodiscard]] Extent best_fit(std::uint64_t units) const {
    const auto found = by_length_.lower_bound({units, 0});
    return found != by_length_.end() ? Extent{found->second, found->first} : Extent{};
  }
  [[nodiscard]] Extent starting_at(std::uint64_t unit) const {
    const auto found = lengths_.find(unit);
    return found != lengths_.end() ? Extent{unit, found->second} : Extent{};
  }
  [[nodiscard]] Extent ending_at(std::uint64_t unit) const {
    const Extent run = holding(unit - 1);
    return run.end() == unit ? run : Extent{};
  }
  [[nodiscard]] Extent holding(std::uint64_t unit) const {
    auto found = lengths_.upper_bound(unit);
    if (found == lengths_.begin()) return {};
    --found;
    return unit < found->first + found->second ? Extent{found->first, found->second} : Extent{};
  }

  /// Visits those that start at `from` or later.
  template <class Visit>
  void for_each(Visit visit, std::uint64_t from = 0) const {
    for (auto run = lengths_.lower_bound(from); run != lengths_.end(); ++run) visit(Extent{run->first, run->second});
  }

 private:
  void insert(Extent run) {
    lengths_.emplace(run.first, run.units);
    by_length_.emplace(run.units, run.first);
  }
  void remove(Extent run) {
    lengths_.erase(run.first);
    by_length_.erase({run.units, run.first});
  }

  std::map<std::uint64_t, std::uint64_t> lengths_;               // By first unit.
  std::set<std::pair<std::uint64_t, std::uint64_t>> by_length_;  // Length and first unit.
};

}  // namespace modstore::internal
