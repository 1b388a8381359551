// Which units are free, and where the next node goes. All of it is volatile.
//
// Large and small nodes are kept apart, so that small ones do not settle in the room that large ones need. A free unit
// is in one of three places:
//
//   runs     Long free extents. A large node takes the one that fits best, and goes back there.
//   holes    A bitmap, in segments. Small nodes are laid one after another into the holes of a segment, then of the
//            next one that is empty enough, so a commit's nodes lie close together, which is what a disk needs. New
//            segments are cut from the runs, and return there when they fall empty.
//   recent   On persistent memory closeness is worth nothing, and a small node takes the place of the last one of its
//            size to be freed, which is likely to be in the cache.
//
// Branches get segments of their own, except in a small commit to a disk. Packed on few pages they stay within reach of
// the TLB and the caches, and since they die young, their segments soon fall empty again.
//
// Whatever needs to see all free space first pours the other two into the holes.

export module modstore.heap:space;

import modstore.std;
import modstore.format;
import :bitmap;
import :runs;

export namespace modstore::internal {

/// Whether a node is one of the few that every lookup passes through.
enum class Tier : std::uint8_t { leaf, branch };

class Space {
 public:
  /// What the functions that allocate return when they find no room. No node starts there.
  static constexpr std::uint64_t none = 0;
  static constexpr std::uint64_t max_small_units = 40;

  /// Starts with every unit before `frontier` in use, and none after it. It is about to get `size` units. Only one
  /// that `is_shared` can `claim`.
  Space(std::uint64_t frontier, std::uint64_t size, bool keep_together, bool is_shared)
      : holes_(size + (size / 2)),
        size_(frontier),
        frontier_(frontier),
        limit_(frontier),
        keep_together_(keep_together),
        max_recent_units_(keep_together || is_shared ? 0 : max_small_units) {}

  /// Takes the memory that a pool of `size` units needs. Nothing changes if that throws.
  void prepare_for(std::uint64_t size);
  /// The pool now has `size` units, of which the last `reserve` are only for `scavenge`. None beyond them is in use.
  void resize(std::uint64_t size, std::uint64_t reserve);

  /// Begins a placement of `units` in all.
  inline void start(std::uint64_t units) { together_ = keep_together_ ? units : 0; }

  // Each of these four returns the first of `units` free units, now in use; or `none`.

  /// In a good place.
  [[nodiscard, gnu::always_inline]] inline std::uint64_t allocate(std::uint64_t units, Tier tier) {
    if (units > max_small_units) [[unlikely]]
      return allocate_large(units);
    return has_recent(units, tier) ? take_recent(units, tier) : sweep(units, tier);
  }
  /// In a worse one, which costs a disk longer writes. It takes no long search.
  [[nodiscard]] std::uint64_t allocate_loosely(std::uint64_t units, Tier tier);
  /// In any place at all, however long the search: at last in the first `of_reserve` units of the reserve. It takes a
  /// tight hole, so that small nodes do not chop up the few runs that large ones fit.
  [[nodiscard]] std::uint64_t scavenge(std::uint64_t units, std::uint64_t of_reserve);
  /// As near to the start of the pool as there is room, and outside `avoided`. Only between the two calls below.
  [[nodiscard]] std::uint64_t pack(std::uint64_t units, Extent avoided);
  void start_packing();
  void finish_packing() { gather_runs(0, min_segment_run); }

  // The quickest case of `allocate`, for a small node.
  [[nodiscard]] inline bool has_recent(std::uint64_t units, Tier tier) { return !lane(tier).recent[units].empty(); }
  [[nodiscard]] inline std::uint64_t next_recent(std::uint64_t units, Tier tier) {
    return lane(tier).recent[units].back();
  }
  [[nodiscard]] inline std::uint64_t take_recent(std::uint64_t units, Tier tier) {
    const std::uint64_t first = next_recent(units, tier);
    __builtin_assume(first != none);
    lane(tier).recent[units].pop_back();
    free_units_ -= units;
    return first;
  }

  /// Frees a node.
  [[gnu::always_inline]] inline void release(Extent extent) {
    if constexpr (checks_invariants) invariant(is_in_use(extent));
    free_units_ += extent.units;
    if (extent.units <= max_recent_units_ && extent.end() <= limit_) [[likely]] {
      std::vector<std::uint64_t>& recent = recent_for(extent);
      if (recent.size() != recent.capacity()) [[likely]]
        return recent.push_back(std::uint64_t{extent.first});
    }
    release_slowly(extent);
  }
  /// Frees a stretch of any number of nodes.
  void release_stretch(Extent extent) {
    free_units_ += extent.units;
    give_back(extent, extent.units >= min_segment_run);
  }
  /// Puts in use what another process has allocated. False if not all of it was free, which leaves this unusable.
  [[nodiscard]] bool claim(Extent extent);
  /// Puts free units in use that no node gets.
  void withhold(Extent extent);

  /// Whether `total` units are free in runs of at least `length`. Quick while the reserve alone has them.
  [[nodiscard]] bool has_runs(std::uint64_t length, std::uint64_t total);
  /// Sets the bit of every unit in use, from `first_node_unit` on.
  [[nodiscard]] Bitmap used() const;

  [[nodiscard]] inline std::uint64_t size() const { return size_; }
  [[nodiscard]] inline std::uint64_t free_units() const { return free_units_; }
  [[nodiscard]] inline std::uint64_t reserve() const { return size_ - limit_; }
  /// The free units just before the reserve, which growth adds to.
  [[nodiscard]] std::uint64_t last_run() const { return runs_.ending_at(limit_).units; }
  /// No unit from here on is in use.
  [[nodiscard]] inline std::uint64_t frontier() const { return frontier_; }
  void raise_frontier(std::uint64_t unit) { frontier_ = std::max(frontier_, unit); }
  void lower_frontier(std::uint64_t unit) { frontier_ = std::min(frontier_, unit); }

 private:
  static constexpr std::uint64_t segment_units = 4096;
  /// A shorter run is left to large nodes.
  static constexpr std::uint64_t min_segment_run = segment_units / 4;
  static constexpr std::size_t max_recent = 2048;

  struct alignas(8) Segment {
    std::uint16_t free_units = 0;  ///< In holes.
    std::uint16_t listed_for = 0;  ///< The free units that got it into a lane's `roomy`; 0 if it is in none.
    Tier tier = Tier::leaf;
  };

  /// Where the small nodes of one tier go.
  struct Lane {
    std::array<std::vector<std::uint64_t>, max_small_units + 1> recent;  ///< By size.
    std::deque<std::uint64_t> roomy;                                     ///< Segments worth sweeping.
    std::uint64_t cursor = 0;
    std::uint64_t end = 0;
  };

  inline Lane& lane(Tier tier) { return lanes_[static_cast<std::size_t>(tier)]; }
  inline std::vector<std::uint64_t>& recent_for(Extent extent) {
    return lane(segments_[extent.first / segment_units].tier).recent[extent.units];
  }
  [[nodiscard]] bool is_in_use(Extent extent) const;

  // Moving free units between their three places.
  void release_slowly(Extent extent);
  void give_back(Extent extent, bool as_run);
  void add_holes(Extent extent);
  void remove_holes(Extent extent);
  void forget_recent();
  void pour_into_holes();
  void gather_runs(std::uint64_t from, std::uint64_t min_units);
  void offer(std::uint64_t index, std::uint64_t min_free);
  [[nodiscard]] std::uint64_t roomy_units(Tier tier) const;

  // Finding room.
  [[nodiscard]] std::uint64_t first_between(std::uint64_t from, std::uint64_t to, std::uint64_t units) const;
  [[nodiscard]] std::uint64_t tightest_between(std::uint64_t from, std::uint64_t to, std::uint64_t units) const;
  std::uint64_t take_hole(std::uint64_t first, std::uint64_t units);
  std::uint64_t take_from(Extent run, std::uint64_t units);
  std::uint64_t sweep(std::uint64_t units, Tier tier);
  bool enter_roomy_segment(Lane& own, Tier tier, std::deque<std::uint64_t>& roomy);
  bool enter_new_segment(Lane& own, Tier tier);
  std::uint64_t allocate_large(std::uint64_t units);

  std::array<Lane, 2> lanes_;
  Bitmap holes_;
  std::vector<Segment> segments_;
  Runs runs_;
  std::uint64_t size_;
  std::uint64_t frontier_;
  std::uint64_t limit_;
  std::uint64_t free_units_ = 0;
  bool keep_together_;
  std::uint64_t max_recent_units_;
  std::uint64_t together_ = 0;  // The units of the placement, if they should lie close together.

  std::uint64_t after_large_ = 0;
  std::uint64_t search_cursor_ = 0;
  std::vector<std::uint64_t> pack_cursors_;
  // Looking through all holes takes long, so it is repeated only once a fair amount has been freed.
  std::uint64_t holes_freed_ = 0;
  std::uint64_t gathered_units_ = ~std::uint64_t{0};  // No hole was this long at the last look.
  std::uint64_t gather_again_at_ = 0;
  std::uint64_t loosen_again_at_ = 0;
};

}  // namespace modstore::internal
