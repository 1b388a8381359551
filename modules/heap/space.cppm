// Which units are free, and where the next node goes. All of it is volatile.
//
// Small nodes are laid one after another into the holes of one segment, then of the next segment that is empty enough.
// So a commit's nodes lie close together, which is what a disk needs. On persistent memory closeness is worth nothing,
// and a node takes the place of the last one of its size to be freed, which is likely to be in the cache.

export module modstore.heap:space;

import modstore.std;
import modstore.format;
import :bitmap;

export namespace modstore::internal {

class Space {
 public:
  /// What the functions that allocate return when they find no room. No node starts there.
  static constexpr std::uint64_t none = 0;

  /// Starts with every unit before `frontier` in use, and none after it.
  Space(std::uint64_t capacity, std::uint64_t frontier, bool keep_together)
      : free_(capacity), size_(frontier), frontier_(frontier), limit_(frontier), keep_together_(keep_together) {}

  /// The pool has grown to `size` units, of which the last `reserve` are only for `scavenge`.
  void extend(std::uint64_t size, std::uint64_t reserve) {
    segments_.resize((size + segment_units - 1) / segment_units);
    const Extent added{size_, size - size_};
    size_ = size;
    free_units_ += added.units;
    mark_free(added);
    for (std::uint64_t index = limit_ / segment_units; index < segments_.size(); ++index) offer(index);
    limit_ = size - reserve;
  }

  /// Returns the first of `units` free units in a good place, now in use; or `none`.
  [[nodiscard]] inline std::uint64_t allocate(std::uint64_t units) {
    if (units > max_small_units) [[unlikely]]
      return allocate_large(units);
    if (std::vector<std::uint64_t>& recent = recent_[units]; !recent.empty()) {
      const std::uint64_t first = recent.back();
      recent.pop_back();
      free_units_ -= units;
      return first;
    }
    return sweep(units);
  }

  /// As `allocate`, but takes any place at all, however long the search.
  [[nodiscard]] std::uint64_t scavenge(std::uint64_t units, bool use_reserve) {
    for (std::uint64_t size = 1; size < recent_.size(); ++size) {
      for (const std::uint64_t first : recent_[size]) mark_free({first, size});
      recent_[size].clear();
    }
    const std::uint64_t first = search(units);
    if (first != none || !use_reserve) return first;
    return take_between(limit_ - std::min(limit_, units), size_, units);
  }

  inline void release(Extent extent) {
    free_units_ += extent.units;
    if (!keep_together_ && extent.units <= max_small_units && recent_[extent.units].size() < max_recent) {
      recent_[extent.units].push_back(extent.first);
    } else {
      mark_free(extent);
    }
  }

  /// Sets the bit of every unit in use from `first_node_unit` to the frontier.
  [[nodiscard]] Bitmap used() const {
    Bitmap used(size_);
    for (std::uint64_t index = 0; index <= frontier_ / 64; ++index) used.word(index) = ~free_.word(index);
    used.clear({0, first_node_unit});
    used.clear({frontier_, 64 - (frontier_ % 64)});
    for (std::uint64_t size = 1; size < recent_.size(); ++size) {
      for (const std::uint64_t first : recent_[size]) used.clear({first, size});
    }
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
  static constexpr std::size_t max_recent = 2048;

  struct Segment {
    std::uint16_t free_units = 0;
    bool listed = false;
  };

  /// Calls `apply` with each segment that `extent` touches, and the number of its units there.
  template <class Apply>
  static inline void for_each_segment(Extent extent, Apply apply) {
    for (std::uint64_t unit = extent.first; unit < extent.end();) {
      const std::uint64_t count = std::min(extent.end() - unit, segment_units - (unit % segment_units));
      apply(unit / segment_units, static_cast<std::uint16_t>(count));
      unit += count;
    }
  }

  inline void mark_free(Extent extent) {
    free_.set(extent);
    freed_since_miss_ += extent.units;
    for_each_segment(extent, [&](std::uint64_t index, std::uint16_t count) {
      segments_[index].free_units += count;
      offer(index);
    });
  }

  /// Lists a segment for sweeping if that is worth while. A disk rewrites what lies between the holes, so it asks more.
  inline void offer(std::uint64_t index) {
    Segment& segment = segments_[index];
    if (segment.listed || segment.free_units < (keep_together_ ? segment_units * 2 / 5 : segment_units / 8)) return;
    segment.listed = true;
    roomy_.push_back(index);
  }

  inline std::uint64_t take_between(std::uint64_t from, std::uint64_t to, std::uint64_t units) {
    while ((from = free_.find(true, from, to)) + units <= to) {
      const std::uint64_t end = free_.find(false, from, from + units);
      if (end == from + units) {
        free_.clear({from, units});
        for_each_segment({from, units},
                         [&](std::uint64_t index, std::uint16_t count) { segments_[index].free_units -= count; });
        free_units_ -= units;
        frontier_ = std::max(frontier_, end);
        return from;
      }
      from = end;
    }
    return none;
  }

  std::uint64_t sweep(std::uint64_t units) {
    do {
      if (const std::uint64_t first = take_between(cursor_, std::min(cursor_end_, limit_), units); first != none) {
        cursor_ = first + units;
        return first;
      }
    } while (enter_next_segment());
    return none;
  }

  /// Empty segments go last: large nodes have nowhere else to go.
  bool enter_next_segment() {
    while (!roomy_.empty() && segments_[roomy_.front()].free_units == segment_units) {
      empty_.push_back(roomy_.front());
      roomy_.pop_front();
    }
    std::deque<std::uint64_t>& list = roomy_.empty() ? empty_ : roomy_;
    if (list.empty()) return false;
    segments_[list.front()].listed = false;
    cursor_ = list.front() * segment_units;
    cursor_end_ = cursor_ + segment_units;
    list.pop_front();
    return true;
  }

  std::uint64_t allocate_large(std::uint64_t units) {
    // A search that fails has read the whole bitmap, so it is repeated only once a fair amount has been freed.
    if (units >= missed_units_ && freed_since_miss_ < size_ / 64) return take_between(frontier_, limit_, units);
    const std::uint64_t first = search(units);
    if (first == none) {
      missed_units_ = units;
      freed_since_miss_ = 0;
    }
    return first;
  }

  std::uint64_t search(std::uint64_t units) {
    std::uint64_t first = take_between(search_cursor_, limit_, units);
    if (first == none) first = take_between(0, std::min(search_cursor_ + units, limit_), units);
    if (first != none) search_cursor_ = first + units;
    return first;
  }

  Bitmap free_;  // Units in `recent_` count as free, but their bits are clear.
  std::array<std::vector<std::uint64_t>, max_small_units + 1> recent_;
  std::vector<Segment> segments_;
  std::deque<std::uint64_t> roomy_;
  std::deque<std::uint64_t> empty_;
  std::uint64_t size_;
  std::uint64_t frontier_;
  std::uint64_t limit_;
  std::uint64_t free_units_ = 0;
  std::uint64_t cursor_ = 0;
  std::uint64_t cursor_end_ = 0;
  std::uint64_t search_cursor_ = 0;
  std::uint64_t missed_units_ = ~std::uint64_t{0};
  std::uint64_t freed_since_miss_ = 0;
  bool keep_together_;
};

}  // namespace modstore::internal
