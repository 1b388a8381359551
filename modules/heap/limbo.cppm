// Dead nodes wait here until no crash can bring them back and no reader can see them.
//
// A node lives in the versions [birth, death). Recovery may return to version death-1 until commit death+1 is durable,
// and a reader holds on only to the nodes whose span contains its version. So an old snapshot costs the space of one
// version, however many commits follow it.

export module modstore.heap:limbo;

import modstore.std;
import modstore.format;
import :bitmap;
import :space;

export namespace modstore::internal {

struct Retired {
  Extent extent;
  Sequence birth;
  Sequence death;
};

/// Versions from `first` to `last`, both included, that readers hold.
struct PinnedRange {
  Sequence first;
  Sequence last;
};

class Limbo {
 public:
  explicit Limbo(Space& space) : space_(space) {}
  Limbo(const Limbo&) = delete;
  Limbo& operator=(const Limbo&) = delete;

  /// Forgets every node and every pin.
  void start_over() {
    next_ = end_;
    held_.clear();
    unheld_.clear();
    pins_.clear();
    horizon_ = retired_units_ = released_units_ = retired_at_survey_ = held_units_ = 0;
  }

  [[gnu::always_inline]] inline void retire(const Retired& node) {
    if (node.birth >= node.death) [[unlikely]] {
      space_.release(node.extent);  // Spilled and then superseded: no version ever had it.
      return;
    }
    *extend(1) = node;
    retired_units_ += node.extent.units;
  }

  /// As `retire`, for what `describe` makes of each of `entries`, which some version had.
  template <class Entry, class Describe>
  [[gnu::always_inline]] inline void retire_each(std::span<const Entry> entries, Describe describe) {
    Retired* slot = extend(entries.size());
    std::uint64_t units = 0;
#pragma clang loop unroll(disable)
    for (const Entry& entry : entries) units += (*slot++ = describe(entry)).extent.units;
    retired_units_ += units;
  }

  /// The newest version before `version` that the last survey found pinned, if any.
  [[nodiscard]] std::optional<Sequence> newest_pin_before(Sequence version) const {
    auto pin = std::ranges::lower_bound(pins_, version, {}, &PinnedRange::first);
    return pin != pins_.begin() ? std::optional(std::min((--pin)->last, version - 1)) : std::nullopt;
  }

  /// Takes note of all `pins`, gathered after version `durable` was published. Later pins can only be newer.
  void survey(std::vector<PinnedRange>& pins, Sequence durable) {
    std::ranges::sort(pins, {}, &PinnedRange::first);
    pins_.clear();
    for (const PinnedRange& pin : pins) {
      if (!pins_.empty() && pin.first <= pins_.back().last) {
        pins_.back().last = std::max(pins_.back().last, pin.last);
      } else {
        pins_.push_back(pin);
      }
    }
    std::erase_if(held_, [&](const auto& entry) {
      if (pinned(entry.first)) return false;
      for (const Retired& node : entry.second) held_units_ -= node.extent.units;
      unheld_.insert(unheld_.end(), entry.second.begin(), entry.second.end());
      return true;
    });
    horizon_ = durable;
    retired_at_survey_ = retired_units_;
  }

  /// Frees up to `count` of the nodes that may be freed, so that no one commit pays for a backlog.
  [[gnu::always_inline]] inline void release_some(std::size_t count) {
    const Retired* node = next_;
    const Retired* const last = node + std::min(count, waiting().size());
    const Sequence horizon = horizon_;
    if (pins_.empty()) [[likely]] {
      Space& space = space_;
      const std::uint64_t free_before = space.free_units();
#pragma clang loop unroll(disable)
      for (; node != last && node->death < horizon; ++node) space.release(node->extent);
      released_units_ += space.free_units() - free_before;
    } else {
      for (; node != last && node->death < horizon; ++node) release_unless_pinned(*node);
    }
    next_ += node - next_;
    if (!unheld_.empty()) [[unlikely]]
      release_unheld(count);
  }

  void release_all() {
    // What a large drop left was retired late, and may lie behind nodes that died after it.
    std::ranges::sort(waiting(), {}, &Retired::death);
    release_some(waiting().size() + unheld_.size());
  }

  [[nodiscard]] inline std::uint64_t units_since_survey() const { return retired_units_ - retired_at_survey_; }
  /// The units of all nodes here, and of those among them that a reader holds.
  [[nodiscard]] inline std::uint64_t units() const { return retired_units_ - released_units_; }
  [[nodiscard]] inline std::uint64_t held_units() const { return held_units_; }
  [[nodiscard]] bool has_pins() const { return !pins_.empty(); }

  /// Clears the bits of every node that waits here.
  void subtract_from(Bitmap& used) const {
    for (const Retired& node : waiting()) used.clear(node.extent);
    for (const Retired& node : unheld_) used.clear(node.extent);
    for (const auto& entry : held_) {
      for (const Retired& node : entry.second) used.clear(node.extent);
    }
  }

 private:
  [[nodiscard]] bool pinned(Sequence version) const {
    const auto pin = std::ranges::lower_bound(pins_, version, {}, &PinnedRange::last);
    return pin != pins_.end() && pin->first <= version;
  }

  /// For space that recovery can no longer return to.
  [[gnu::noinline]] void release_unless_pinned(const Retired& node) {
    const auto pin = std::ranges::lower_bound(pins_, node.birth, {}, &PinnedRange::last);
    if (pin == pins_.end() || pin->first >= node.death) {
      space_.release(node.extent);
      released_units_ += node.extent.units;
    } else {
      held_[std::max(pin->first, node.birth)].push_back(node);
      held_units_ += node.extent.units;
    }
  }

  [[gnu::noinline]] void release_unheld(std::size_t count) {
    for (; count > 0 && !unheld_.empty(); --count) {
      release_unless_pinned(unheld_.back());
      unheld_.pop_back();
    }
  }

  [[nodiscard]] inline std::span<Retired> waiting() const { return {next_, end_}; }

  /// Adds `count` entries to the queue, and returns the first.
  inline Retired* extend(std::size_t count) {
    if (count > static_cast<std::size_t>(std::to_address(queue_.end()) - end_)) [[unlikely]]
      make_room(count);
    return std::exchange(end_, end_ + count);
  }

  /// Moves what waits to the start of a queue that is a few times as long.
  [[gnu::noinline]] void make_room(std::size_t count) {
    const std::span<const Retired> kept = waiting();
    const std::size_t needed = kept.size() + count;
    std::vector<Retired> other;
    if (queue_.size() < needed + (needed / 2) || queue_.size() > std::max<std::size_t>(32 * needed, 4096)) {
      other.resize(needed < 4096 ? 8 * needed : 2 * needed);
      queue_.swap(other);
    }
    next_ = queue_.data();
    end_ = kept.data() == next_ ? next_ + kept.size() : std::ranges::copy(kept, next_).out;
  }

  Space& space_;
  std::vector<Retired> queue_;  // From `next_` to `end_`.
  Retired* next_ = nullptr;
  Retired* end_ = nullptr;
  std::map<Sequence, std::vector<Retired>> held_;  // By a pinned version that can see them.
  std::vector<Retired> unheld_;                    // Their pin has gone; another may see them too.
  std::vector<PinnedRange> pins_;                  // Sorted and disjoint.
  Sequence horizon_ = 0;
  // Running totals.
  std::uint64_t retired_units_ = 0;
  std::uint64_t released_units_ = 0;
  std::uint64_t retired_at_survey_ = 0;
  std::uint64_t held_units_ = 0;
};

}  // namespace modstore::internal
