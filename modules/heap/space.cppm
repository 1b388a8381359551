// Which units are free, and where the next node goes. All of it is volatile.
//
// Small nodes are laid one after another into the holes of one segment, then of the next segment that is empty enough.
// So a commit's nodes lie close together, which is what a disk needs. On persistent memory closeness is worth nothing,
// and a node takes the place of the last one of its size to be freed, which is likely to be in the cache.
//
// Branches get segments of their own, except in a small commit to a disk. Packed on few pages they stay within reach of
// the TLB and the caches, and since they die young, their segments soon fall empty again.

export module modstore.heap:space;

import modstore.std;
import modstore.format;
import :bitmap;

export namespace modstore::internal {

/// Whether a node is one of the few that every lookup passes through.
enum class Tier : std::uint8_t { leaf, branch };

class Space {
 public:
  /// What the functions that allocate return when they find no room. No node starts there.
  static constexpr std::uint64_t none = 0;

  /// Starts with every unit before `frontier` in use, and none after it.
  Space(std::uint64_t frontier, bool keep_together)
      : free_(frontier), size_(frontier), frontier_(frontier), limit_(frontier), keep_together_(keep_together) {}

  /// Takes the memory that a pool of `size` units needs. Nothing changes if that throws.
  void prepare_for(std::uint64_t size) {
    free_.cover(size);
    const std::size_t segments = (size / segment_units) + 1;
    if (segments > segments_.capacity()) segments_.reserve(2 * segments);
  }

  /// The pool has grown to `size` units, of which the last `reserve` are only for `scavenge`.
  void extend(std::uint64_t size, std::uint64_t reserve) {
    prepare_for(size);
    segments_.resize((size + segment_units - 1) / segment_units);
    const Extent added{size_, size - size_};
    size_ = size;
    free_units_ += added.units;
    mark_free(added);
    for (std::uint64_t index = limit_ / segment_units; index < segments_.size(); ++index) offer(index);
    limit_ = size - reserve;
  }

  /// Begins a placement of `units` in all.
  inline void start(std::uint64_t units) { one_lane_ = keep_together_ && units < min_parted_units; }

  /// Returns the first of `units` free units in a good place, now in use; or `none`.
  [[nodiscard]] inline std::uint64_t allocate(std::uint64_t units, Tier tier) {
    if (units > max_small_units) [[unlikely]]
      return allocate_large(units);
    if (one_lane_) tier = Tier::leaf;
    if (std::vector<std::uint64_t>& recent = lane(tier).recent[units]; !recent.empty()) {
      const std::uint64_t first = recent.back();
      recent.pop_back();
      free_units_ -= units;
      return first;
    }
    return sweep(units, tier);
  }

  /// As `allocate`, but takes any place at all, however long the search: at last in the first `of_reserve` units of
  /// the reserve. It takes a tight hole, so that small nodes do not chop up the few runs that large ones fit.
  [[nodiscard]] std::uint64_t scavenge(std::uint64_t units, std::uint64_t of_reserve) {
    forget_recent();
    if (const std::uint64_t near = search(units); near != none) {
      return take(tightest_between(near - std::min(near, fit_reach), std::min(near + units + fit_reach, limit_), units),
                  units);
    }
    if (of_reserve == 0) return none;
    return take(tightest_between(limit_ - std::min(limit_, units), limit_ + of_reserve, units), units);
  }

  /// Whether `total` units are free in runs of at least `length`. Quick while the reserve alone has them.
  [[nodiscard]] bool has_runs(std::uint64_t length, std::uint64_t total) {
    const auto found_from = [&](std::uint64_t from) {
      std::uint64_t found = 0;
      free_.for_each_run(true, from, size_, [&](Extent run) { found += run.units >= length ? run.units : 0; });
      return found >= total;
    };
    if (found_from(limit_)) return true;
    forget_recent();
    return found_from(0);
  }

  [[gnu::always_inline]] inline void release(Extent extent) {
    invariant(extent.first >= first_node_unit && extent.end() <= frontier_);
    if constexpr (checks_invariants) invariant(free_.find(true, extent.first, extent.end()) == extent.end());
    free_units_ += extent.units;
    if (!keep_together_ && extent.units <= max_small_units && extent.end() <= limit_) {
      std::vector<std::uint64_t>& recent = lane(segments_[extent.first / segment_units].tier).recent[extent.units];
      if (recent.size() < max_recent) return recent.push_back(extent.first);
    }
    mark_free(extent);
  }

  /// Sets the bit of every unit in use from `first_node_unit` to the frontier.
  [[nodiscard]] Bitmap used() const {
    Bitmap used(size_);
    for (std::uint64_t index = 0; index <= frontier_ / 64; ++index) used.word(index) = ~free_.word(index);
    used.clear({0, first_node_unit});
    used.clear({frontier_, 64 - (frontier_ % 64)});
    for_each_recent([&](Extent extent) { used.clear(extent); });
    return used;
  }

  [[nodiscard]] inline std::uint64_t size() const { return size_; }
  [[nodiscard]] inline std::uint64_t free_units() const { return free_units_; }
  [[nodiscard]] inline std::uint64_t reserve() const { return size_ - limit_; }
  /// No unit from here on has ever been allocated.
  [[nodiscard]] inline std::uint64_t frontier() const { return frontier_; }

 private:
  static constexpr std::uint64_t segment_units = 4096;
  static constexpr std::uint64_t max_small_units = 40;
  /// Below this, a second extent costs a disk more than it saves.
  static constexpr std::uint64_t min_parted_units = 1024;
  /// How far from the first hole that fits `scavenge` looks for a tighter one.
  static constexpr std::uint64_t fit_reach = 2 * segment_units;
  static constexpr std::size_t max_recent = 2048;

  struct Segment {
    std::uint16_t free_units = 0;
    bool listed = false;
    Tier tier = Tier::leaf;
  };

  /// Where the nodes of one tier go.
  struct Lane {
    std::array<std::vector<std::uint64_t>, max_small_units + 1> recent;  ///< Freed nodes, by size.
    std::deque<std::uint64_t> roomy;                                     ///< Segments worth sweeping.
    std::uint64_t cursor = 0;
    std::uint64_t end = 0;
  };

  inline Lane& lane(Tier tier) { return lanes_[static_cast<std::size_t>(tier)]; }

  template <class Visit>
  void for_each_recent(Visit visit) const {
    for (const Lane& each : lanes_) {
      for (std::uint64_t size = 1; size < each.recent.size(); ++size) {
        for (const std::uint64_t first : each.recent[size]) visit(Extent{first, size});
      }
    }
  }

  /// Calls `apply` with each segment that `extent` touches, and the number of its units there.
  template <class Apply>
  static inline void for_each_segment(Extent extent, Apply apply) {
    for (std::uint64_t unit = extent.first; unit < extent.end();) {
      const std::uint64_t count = std::min(extent.end() - unit, segment_units - (unit % segment_units));
      apply(unit / segment_units, static_cast<std::uint16_t>(count));
      unit += count;
    }
  }

  [[gnu::noinline]] void mark_free(Extent extent) {
    free_.set(extent);
    freed_since_miss_ += extent.units;
    for_each_segment(extent, [&](std::uint64_t index, std::uint16_t count) {
      segments_[index].free_units += count;
      offer(index);
    });
  }

  void forget_recent() {
    for_each_recent([&](Extent extent) { mark_free(extent); });
    for (Lane& each : lanes_) each.recent = {};
  }

  /// How much of a segment must be free for sweeping it to be worth while. A disk rewrites what lies between the
  /// holes, so it asks more: at 40% a commit to an aged map writes 1.4 times as much, and the file is a sixth smaller.
  [[nodiscard]] inline std::uint64_t roomy_units(Tier tier) const {
    if (!keep_together_) return segment_units / 8;
    return tier == Tier::leaf ? segment_units * 3 / 5 : segment_units * 3 / 4;
  }

  inline void offer(std::uint64_t index) {
    Segment& segment = segments_[index];
    if (segment.listed || segment.free_units < roomy_units(segment.tier)) return;
    segment.listed = true;
    lane(segment.tier).roomy.push_back(index);
  }

  [[nodiscard]] inline std::uint64_t first_between(std::uint64_t from, std::uint64_t to, std::uint64_t units) const {
    while ((from = free_.find(true, from, to)) + units <= to) {
      const std::uint64_t end = free_.find(false, from, from + units);
      if (end == from + units) return from;
      from = end;
    }
    return none;
  }

  [[nodiscard]] std::uint64_t tightest_between(std::uint64_t from, std::uint64_t to, std::uint64_t units) const {
    Extent best{none, ~std::uint64_t{0}};
    free_.for_each_run(true, from, to, [&](Extent run) {
      if (run.units >= units && run.units < best.units) best = run;
    });
    return best.first;
  }

  /// Puts the `units` from `first` on in use, unless that is `none`. Returns `first`.
  inline std::uint64_t take(std::uint64_t first, std::uint64_t units) {
    if (first == none) return none;
    if constexpr (checks_invariants) invariant(free_.find(false, first, first + units) == first + units);
    free_.clear({first, units});
    for_each_segment({first, units},
                     [&](std::uint64_t index, std::uint16_t count) { segments_[index].free_units -= count; });
    free_units_ -= units;
    frontier_ = std::max(frontier_, first + units);
    return first;
  }

  [[gnu::noinline]] std::uint64_t sweep(std::uint64_t units, Tier tier) {
    Lane& own = lane(tier);
    do {
      if (const std::uint64_t first = first_between(own.cursor, std::min(own.end, limit_), units); first != none) {
        own.cursor = first + units;
        return take(first, units);
      }
    } while (enter_next_segment(tier));
    return none;
  }

  /// A tier's own partly used segments go first, since large nodes have nowhere to go but the empty ones.
  bool enter_next_segment(Tier tier) {
    for (Lane& each : lanes_) {
      while (!each.roomy.empty() && segments_[each.roomy.front()].free_units == segment_units) {
        empty_.push_back(each.roomy.front());
        each.roomy.pop_front();
      }
    }
    Lane& own = lane(tier);
    for (auto* list : {&own.roomy, &empty_, &lane(tier == Tier::leaf ? Tier::branch : Tier::leaf).roomy}) {
      if (list->empty()) continue;
      Segment& segment = segments_[list->front()];
      segment.listed = false;
      segment.tier = tier;
      own.cursor = list->front() * segment_units;
      own.end = own.cursor + segment_units;
      list->pop_front();
      return true;
    }
    return false;
  }

  [[gnu::noinline]] std::uint64_t allocate_large(std::uint64_t units) {
    // A search that fails has read the whole bitmap, so it is repeated only once a fair amount has been freed.
    if (units >= missed_units_ && freed_since_miss_ < size_ / 64)
      return take(first_between(frontier_, limit_, units), units);
    const std::uint64_t first = search(units);
    if (first == none) {
      missed_units_ = units;
      freed_since_miss_ = 0;
    }
    return take(first, units);
  }

  std::uint64_t search(std::uint64_t units) {
    std::uint64_t first = first_between(search_cursor_, limit_, units);
    if (first == none) first = first_between(0, std::min(search_cursor_ + units, limit_), units);
    if (first != none) search_cursor_ = first + units;
    return first;
  }

  Bitmap free_;  // Units in a lane's `recent` count as free, but their bits are clear.
  std::array<Lane, 2> lanes_;
  std::vector<Segment> segments_;
  std::deque<std::uint64_t> empty_;
  std::uint64_t size_;
  std::uint64_t frontier_;
  std::uint64_t limit_;
  std::uint64_t free_units_ = 0;
  std::uint64_t search_cursor_ = 0;
  std::uint64_t missed_units_ = ~std::uint64_t{0};
  std::uint64_t freed_since_miss_ = 0;
  bool keep_together_;
  bool one_lane_ = false;
};

}  // namespace modstore::internal
