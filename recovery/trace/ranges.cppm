// A set of bytes, kept as runs.

module modstore.trace_check:ranges;

import modstore.std;

namespace modstore::internal {

struct ByteRange {
  std::uint64_t start = 0;
  std::uint64_t end = 0;
};

class Ranges {
 public:
  void add(ByteRange range) {
    if (range.start == range.end) return;
    auto run = runs_.lower_bound(range.start);
    for (; run != runs_.end() && run->second <= range.end; run = runs_.erase(run)) {
      range = {std::min(range.start, run->second), std::max(range.end, run->first)};
    }
    runs_.emplace_hint(run, range.end, range.start);
  }

  /// Removes `range`, and adds the part of it that was here to `taken`, unless that is null.
  void remove(ByteRange range, Ranges* taken = nullptr) {
    while (const std::optional<ByteRange> common = overlap(range)) {
      const auto run = runs_.upper_bound(common->start);
      const ByteRange whole{run->second, run->first};
      runs_.erase(run);
      add({whole.start, common->start});
      add({common->end, whole.end});
      if (taken != nullptr) taken->add(*common);
    }
  }

  /// The first part of `range` that is in the set.
  [[nodiscard]] std::optional<ByteRange> overlap(ByteRange range = {0, ~std::uint64_t{0}}) const {
    const auto run = runs_.upper_bound(range.start);
    if (range.start == range.end || run == runs_.end() || run->second >= range.end) return std::nullopt;
    return ByteRange{std::max(range.start, run->second), std::min(range.end, run->first)};
  }

  [[nodiscard]] bool covers(ByteRange range) const {
    const ByteRange common = overlap(range).value_or(ByteRange{});
    return common.end - common.start == range.end - range.start;
  }

  void clear() { runs_.clear(); }

 private:
  std::map<std::uint64_t, std::uint64_t> runs_;  // From a run's end to its start. No two runs touch.
};

}  // namespace modstore::internal
