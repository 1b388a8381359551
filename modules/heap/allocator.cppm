// Free space, and the growth of the file when there is too little.
//
// Erasing writes nodes before it frees any. So that a full pool can still be erased from, the end of the file is a
// reserve that only commits which add nothing may use. Erasing what a named snapshot keeps frees nothing at all, so the
// very end of the reserve is for dropping snapshots alone.

export module modstore.heap:allocator;

import modstore.std;
import modstore.format;
import modstore.medium;
import :space;

export namespace modstore::internal {

/// How much of the reserve a placement may use: none, most or all. Several together have the least of their demands.
enum class Demand : std::uint8_t { adds, only_removes, only_drops_snapshots };

class Allocator {
 public:
  /// `max_size` is 0 for no limit.
  Allocator(Medium& medium, std::uint64_t frontier, std::uint64_t max_size)
      : medium_(medium), space_(frontier, medium.kind() == MediumKind::file), max_size_(max_size) {
    extend_to(medium.size() / size_step * size_step);
  }

  [[nodiscard]] inline Space& space() { return space_; }
  [[nodiscard]] inline const Space& space() const { return space_; }
  [[nodiscard]] inline std::uint64_t pool_size() const { return space_.size() * unit_size; }

  /// Holds growth to `size` bytes for the time being. 0 lifts that.
  void set_ceiling(std::uint64_t size) { ceiling_ = size; }

  /// Begins a placement of `units` in all. Once growth has failed, it is not tried again before the next one.
  inline void start(std::uint64_t units) {
    stuck_ = false;
    cramped_ =
        in_reserve() && space_.free_units() >= space_.reserve() / 2 && space_.free_units() < 4 * space_.reserve();
    space_.start(units);
  }

  /// The first of `units` units, or Space::none. `remaining` counts these and all that the placement still needs.
  [[nodiscard]] inline std::uint64_t allocate(std::uint64_t units, Tier tier, std::uint64_t remaining, Demand demand) {
    const std::uint64_t first = cramped_ ? Space::none : space_.allocate(units, tier);
    return first != Space::none ? first : allocate_slowly(units, tier, remaining, demand);
  }

  /// Whether a placement leaves enough behind. What erasing has left in the reserve must be free somewhere else,
  /// and not only in crumbs that no node fits.
  [[nodiscard]] inline bool finish(Demand demand) {
    while (demand == Demand::adds && in_reserve() && !can_erase()) [[unlikely]] {
      if (!grow(space_.reserve())) return false;
    }
    return true;
  }

  /// The error for a placement that found no room.
  [[nodiscard]] Error full(Demand demand) const {
    if (growth_error_ && growth_error_->code() == ErrorCode::no_memory) return *growth_error_;
    const std::string advice =
        demand == Demand::adds
            ? "; nothing was changed. A small commit that only erases can make room. Or close old snapshots, or "
            : "; nothing was changed. Erasing writes before it frees, and this commit needs more than the reserve for "
              "that. Erase fewer at a time, let go of snapshots, or ";
    if (growth_error_) return {ErrorCode::no_space, growth_error_->what() + advice + "free disk space"};
    if (max_size_ != 0 && max_size_ < max_pool_size) {
      return failure(
          ErrorCode::no_space, medium_.path(),
          "the pool is full at its max_size of " + std::to_string(max_size_) + " bytes" + advice + "raise max_size");
    }
    return failure(ErrorCode::no_space, medium_.path(), "the pool is full at 16 TiB" + advice + "use a second pool");
  }

 private:
  static constexpr std::uint64_t min_growth = std::uint64_t{256} << 10;
  static constexpr std::uint64_t max_growth = std::uint64_t{4} << 20;  // Bounds the pause that growth adds to a commit.
  static constexpr std::uint64_t min_reserve = std::uint64_t{32} << 10;
  static constexpr std::uint64_t max_reserve = std::uint64_t{2} << 20;
  static constexpr std::uint64_t snapshot_reserve_units = (std::uint64_t{8} << 10) / unit_size;
  static constexpr std::uint64_t useful_run_units = 20;  // Room for any branch, and any leaf of a map or set.

  static std::uint64_t reserve_for(std::uint64_t size) { return std::clamp(size / 16, min_reserve, max_reserve); }

  [[gnu::noinline]] std::uint64_t allocate_slowly(std::uint64_t units, Tier tier, std::uint64_t remaining,
                                                  Demand demand) {
    std::uint64_t first = cramped_ ? space_.scavenge(units, 0) : Space::none;
    while (first == Space::none) {
      if (!grow(remaining)) return space_.scavenge(units, usable_reserve(demand));
      first = space_.allocate(units, tier);
    }
    return first;
  }

  [[nodiscard]] std::uint64_t usable_reserve(Demand demand) const {
    if (demand == Demand::adds) return 0;
    return space_.reserve() - (demand == Demand::only_removes ? snapshot_reserve_units : 0);
  }

  /// Whether any node has ever been placed in what is now the reserve.
  [[nodiscard]] inline bool in_reserve() const { return space_.frontier() > space_.size() - space_.reserve(); }

  [[nodiscard]] bool can_erase() {
    // Erasing leaves holes of every size, and needs a few of each before it feeds itself. The least reserve has that
    // many.
    const std::uint64_t wanted = snapshot_reserve_units + (usable_reserve(Demand::only_removes) / 2);
    return space_.free_units() >= space_.reserve() &&
           space_.has_runs(useful_run_units, std::max(wanted, min_reserve / unit_size));
  }

  void extend_to(std::uint64_t size) { space_.extend(size / unit_size, reserve_for(size) / unit_size); }

  [[nodiscard]] std::uint64_t largest_size() const {
    std::uint64_t size = max_pool_size;
    if (max_size_ != 0) size = std::min(size, max_size_);
    if (ceiling_ != 0) size = std::min(size, ceiling_);
    return size / size_step * size_step;
  }

  bool grow(std::uint64_t wanted_units) {
    if (stuck_) return false;
    const std::uint64_t size = pool_size();
    const std::uint64_t step = std::clamp(size / 8, min_growth, largest_step_);
    std::uint64_t wanted = wanted_units * unit_size;
    wanted += reserve_for(size + wanted) - reserve_for(size);
    growth_error_.reset();
    // A disk that refuses the usual step may still have room for a smaller one.
    for (std::uint64_t added = std::max(step, wanted); added >= size_step; added /= 2) {
      const std::uint64_t target = std::min(round_up(size + added, size_step), largest_size());
      if (target <= size) break;
      if (try_lengthen(target, wanted < step / 4)) {
        extend_to(target);
        largest_step_ = std::min(2 * largest_step_, max_growth);
        return true;
      }
      if (added < wanted) break;
    }
    stuck_ = true;
    return false;
  }

  bool try_lengthen(std::uint64_t size, bool for_small_commits) {
    try {
      space_.prepare_for(size / unit_size);
      medium_.grow(size, for_small_commits);
      return true;
    } catch (const Error& error) {
      if (error.code() != ErrorCode::no_space && error.code() != ErrorCode::no_memory) throw;
      growth_error_ = error;
    } catch (const std::bad_alloc&) {
      growth_error_ = out_of_memory(medium_.path());
    }
    return false;
  }

  Medium& medium_;
  Space space_;
  std::uint64_t max_size_;
  std::uint64_t ceiling_ = 0;
  std::uint64_t largest_step_ = min_growth;  // It starts small: after a crash the very first commit may have to grow.
  bool stuck_ = false;
  bool cramped_ = false;  // The pool has been full, and the reserve is now scattered among little other free space.
  std::optional<Error> growth_error_;
};

}  // namespace modstore::internal
