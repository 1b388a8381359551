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

  /// Deaths never decrease from one call to the next.
  [[gnu::always_inline]] inline void retire(const Retired& node) {
    if (node.birth >= node.death) [[unlikely]] {
      space_.release(node.extent);  // Spilled and then superseded: no version ever had it.
      return;
    }
    if constexpr (checks_invariants) invariant(queue_.empty() || queue_.back().death <= node.death);
    Retired& waiting = queue_.emplace_back();  // Field by field, so that `node` need never leave its registers.
    waiting.extent.first = node.extent.first;
    waiting.extent.units = node.extent.units;
    waiting.birth = node.birth;
    waiting.death = node.death;
    units_since_survey_ += node.extent.units;
    allowance_ += 2;
  }

  /// Undoes the last `count` calls of `retire`, which were for nodes that some version had.
  void take_back(std::size_t count) { queue_.resize(queue_.size() - count); }

  /// For space that recovery can no longer return to, and that died no later than the last survey's version.
  void release_unless_pinned(const Retired& node) {
    const auto pin = std::ranges::lower_bound(pins_, node.birth, {}, &PinnedRange::last);
    if (pin == pins_.end() || pin->first >= node.death) {
      space_.release(node.extent);
    } else {
      held_[std::max(pin->first, node.birth)].push_back(node);
    }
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
      unheld_.insert(unheld_.end(), entry.second.begin(), entry.second.end());
      return true;
    });
    horizon_ = durable;
    units_since_survey_ = 0;
  }

  /// Frees what may be freed, a little faster than nodes die, so that no one commit pays for a backlog.
  inline void release_some() {
    release(allowance_ + 32);
    allowance_ = 0;
  }
  void release_all() { release(~std::size_t{0}); }

  [[nodiscard]] inline std::uint64_t units_since_survey() const { return units_since_survey_; }
  /// Whether some nodes wait for a later commit, rather than for a reader.
  [[nodiscard]] bool awaits_commit() const { return next_ < queue_.size(); }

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

  inline void release(std::size_t budget) {
    const Retired* node = queue_.data() + next_;
    const Retired* const last = node + std::min(budget, queue_.size() - next_);
    const Sequence horizon = horizon_;
    for (const bool any_pins = !pins_.empty(); node != last && node->death < horizon; ++node, --budget) {
      if (any_pins) {
        release_unless_pinned(*node);
      } else {
        space_.release(node->extent);
      }
    }
    next_ = node - queue_.data();
    for (; budget > 0 && !unheld_.empty(); --budget) {
      release_unless_pinned(unheld_.back());
      unheld_.pop_back();
    }
    if (next_ > queue_.size() / 2) {
      queue_.erase(queue_.begin(), queue_.begin() + static_cast<std::ptrdiff_t>(next_));
      next_ = 0;
    }
  }

  Space& space_;
  std::vector<Retired> queue_;  // In order of death, from `next_` on.
  std::size_t next_ = 0;
  std::map<Sequence, std::vector<Retired>> held_;  // By a pinned version that can see them.
  std::vector<Retired> unheld_;                    // Their pin has gone; another may see them too.
  std::vector<PinnedRange> pins_;                  // Sorted and disjoint.
  Sequence horizon_ = 0;
  std::uint64_t units_since_survey_ = 0;
  std::size_t allowance_ = 0;
};

}  // namespace modstore::internal
