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

  [[gnu::always_inline]] inline void retire(const Retired& node) {
    if (node.birth >= node.death) [[unlikely]] {
      space_.release(node.extent);  // Spilled and then superseded: no version ever had it.
      return;
    }
    Retired& waiting = queue_.emplace_back();  // Field by field, so that `node` need never leave its registers.
    waiting.extent.first = node.extent.first;
    waiting.extent.units = node.extent.units;
    waiting.birth = node.birth;
    waiting.death = node.death;
    retired_units_ += node.extent.units;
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
    const Retired* node = queue_.data() + next_;
    const Retired* const last = node + std::min(count, queue_.size() - next_);
    const Sequence horizon = horizon_;
    if (pins_.empty()) [[likely]] {
      std::uint64_t units = 0;
      for (; node != last && node->death < horizon; ++node) {
        units += node->extent.units;
        space_.release(node->extent);
      }
      released_units_ += units;
    }
    for (; node != last && node->death < horizon; ++node) release_unless_pinned(*node);
    next_ = node - queue_.data();
    if (!unheld_.empty() || next_ > std::max<std::size_t>(queue_.size() / 2, 1024)) [[unlikely]]
      tidy(count);
  }

  void release_all() {
    // What a large drop left was retired late, and may lie behind nodes that died after it.
    std::ranges::sort(queue_.begin() + static_cast<std::ptrdiff_t>(next_), queue_.end(), {}, &Retired::death);
    release_some(queue_.size() + unheld_.size());
  }

  [[nodiscard]] inline std::uint64_t units_since_survey() const { return retired_units_ - retired_at_survey_; }
  /// The units of all nodes here, and of those among them that a reader holds.
  [[nodiscard]] inline std::uint64_t units() const { return retired_units_ - released_units_; }
  [[nodiscard]] inline std::uint64_t held_units() const { return held_units_; }
  [[nodiscard]] bool has_pins() const { return !pins_.empty(); }

  /// Clears the bits of every node that waits here.
  void subtract_from(Bitmap& used) const {
    for (std::size_t i = next_; i < queue_.size(); ++i) used.clear(queue_[i].extent);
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

  [[gnu::noinline]] void tidy(std::size_t count) {
    for (; count > 0 && !unheld_.empty(); --count) {
      release_unless_pinned(unheld_.back());
      unheld_.pop_back();
    }
    if (next_ <= queue_.size() / 2) return;
    queue_.erase(queue_.begin(), queue_.begin() + static_cast<std::ptrdiff_t>(next_));
    next_ = 0;
  }

  Space& space_;
  std::vector<Retired> queue_;  // From `next_` on.
  std::size_t next_ = 0;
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
