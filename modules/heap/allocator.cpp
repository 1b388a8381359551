module modstore.heap;

import modstore.std;

namespace modstore::internal {
namespace {

constexpr std::uint64_t min_growth = std::uint64_t{256} << 10;
/// Growth doubles this often, up to 4 MiB, which bounds the pause that it adds to a commit. It starts small because
/// after a crash the very first commit may have to grow.
constexpr std::uint64_t growth_doublings = 4;
constexpr std::uint64_t budget_slack_units = (std::uint64_t{8} << 20) / unit_size;
constexpr std::uint64_t step_units = size_step / unit_size;
constexpr std::uint64_t min_punched_units = (std::uint64_t{256} << 10) / unit_size;
constexpr std::uint64_t snapshot_reserve_units = (std::uint64_t{8} << 10) / unit_size;
constexpr std::uint64_t useful_run_units = 20;  // Room for any branch, and any leaf of a map or set.

}  // namespace

void Allocator::start_over(std::uint64_t size, std::uint64_t frontier) {
  space_ = Space(frontier, size / unit_size, medium_.kind() == MediumKind::file, true);
  punched_.clear();
  punched_units_ = 0;
  resize(size);
}

void Allocator::reach(std::uint64_t size, std::uint64_t frontier) {
  if (size > pool_size()) resize(size);
  space_.raise_frontier(frontier);
}

bool Allocator::recede(std::uint64_t size, std::uint64_t frontier) {
  if (size >= pool_size()) return true;
  const Extent rest{frontier, space_.size() - frontier};
  if (!space_.claim(rest)) return false;
  space_.release_stretch(rest);
  cut(size, frontier);
  return true;
}

std::uint64_t Allocator::allocate_slowly(std::uint64_t units, Tier tier, std::uint64_t remaining,
                                         const Policy& policy) {
  lacking_ = remaining;
  if (policy.packed_avoiding) return space_.pack(units, *policy.packed_avoiding);
  std::uint64_t first = is_cramped() ? space_.scavenge(units, 0) : space_.allocate(units, tier);
  while (first == Space::none) {
    const std::uint64_t wanted = remaining - std::min(space_.last_run(), units - 1);
    const bool thrifty = !is_within_budget(wanted);
    if (thrifty || (stuck_ && space_.free_units() > space_.size() / 4)) {
      first = space_.allocate_loosely(units, tier);
      if (first != Space::none || (thrifty && !policy.past_budget)) return first;
    }
    if (!grow(wanted)) return space_.scavenge(units, usable_reserve(policy.demand));
    first = space_.allocate(units, tier);
  }
  return first;
}

bool Allocator::is_within_budget(std::uint64_t more_units) const {
  if (ceiling_ != 0) return true;
  return backed_units() + more_units <= (std::max(most_live_, placing_) * 17 / 10) + held_ + budget_slack_units;
}

std::uint64_t Allocator::usable_reserve(Demand demand) const {
  if (demand == Demand::adds) return 0;
  return space_.reserve() - (demand == Demand::only_removes ? snapshot_reserve_units : 0);
}

bool Allocator::can_erase() {
  // Erasing leaves holes of every size, and needs a few of each before it feeds itself. The least reserve has that
  // many.
  const std::uint64_t wanted = snapshot_reserve_units + (usable_reserve(Demand::only_removes) / 2);
  return space_.free_units() >= space_.reserve() &&
         space_.has_runs(useful_run_units, std::max(wanted, reserve_for(0) / unit_size));
}

/// False if `step` ran out of disk space or memory.
template <class Step>
bool Allocator::try_growth(Step step) {
  try {
    step();
    return true;
  } catch (const Error& error) {
    if (error.code() != ErrorCode::no_space && error.code() != ErrorCode::no_memory) throw;
    growth_error_ = error;
  } catch (const std::bad_alloc&) {
    growth_error_ = out_of_memory(medium_.path());
  }
  return false;
}

bool Allocator::grow(std::uint64_t wanted_units) {
  if (stuck_) return false;
  growth_error_.reset();
  const std::uint64_t size = pool_size();
  const std::uint64_t step = std::clamp(size / 8, min_growth, min_growth << std::min(growths_, growth_doublings));
  if (!punched_.empty()) {
    stuck_ = !refill({punched_.back().first, round_up(std::max(wanted_units, step / unit_size), step_units)});
    return !stuck_;
  }

  std::uint64_t largest = max_size_ != 0 ? std::min(max_size_, max_pool_size) : max_pool_size;
  if (ceiling_ != 0) largest = std::min(largest, ceiling_);
  std::uint64_t wanted = wanted_units * unit_size;
  wanted += reserve_for(size + (2 * wanted)) - reserve_for(size);
  // A disk that refuses the usual step may still have room for a smaller one.
  for (std::uint64_t added = std::max(step, wanted); added >= size_step; added /= 2) {
    const std::uint64_t target = std::min(round_up(size + added, size_step), largest / size_step * size_step);
    if (target <= size) break;
    const auto lengthen = [&] {
      space_.prepare_for(target / unit_size);
      // After a cut that failed, or growth by a process that died, the file is longer than the pool. It may have holes
      // there, and its length may not be durable.
      if (size < medium_.size()) {
        medium_.file().refill(size, std::min(target, medium_.size()) - size);
        medium_.file().sync();
      }
      medium_.grow(target, wanted < step / 4);
    };
    if (try_growth(lengthen)) {
      resize(target);
      ++growths_;
      return true;
    }
    if (added < wanted) break;
  }
  stuck_ = true;
  return false;
}

Bitmap Allocator::used() const {
  Bitmap used = space_.used();
  for (const Extent hole : punched_) used.clear(hole);
  return used;
}

/// Frees each punched part of `range`, after calling `step` with it.
template <class Step>
void Allocator::unpunch(Extent range, Step step) {
  punched_.reserve(punched_.size() + 1);
  for (std::size_t index = punched_.size(); index-- > 0;) {
    const Extent hole = punched_[index];
    const std::uint64_t first = std::max(hole.first, range.first);
    const std::uint64_t end = std::min(hole.end(), range.end());
    if (first >= end) continue;
    step(Extent{first, end - first});
    punched_[index] = punched_.back();
    punched_.pop_back();
    if (hole.first < first) punched_.push_back({hole.first, first - hole.first});
    if (end < hole.end()) punched_.push_back({end, hole.end() - end});
    punched_units_ -= end - first;
    space_.release_stretch({first, end - first});
  }
}

bool Allocator::refill(Extent range) {
  return try_growth([&] { unpunch(range, [&](Extent part) { medium_.file().refill(part.offset(), part.bytes()); }); });
}

void Allocator::cut(std::uint64_t size, std::uint64_t frontier) {
  const std::uint64_t units = size / unit_size;
  space_.lower_frontier(frontier);
  unpunch({units, space_.size() - units}, [](Extent) {});
  resize(size);
  most_live_ = 0;
  growths_ = 0;
}

void Allocator::punch_long_runs(Bitmap taken) {
  for (const Extent hole : punched_) taken.set(hole);
  taken.for_each_run(false, first_node_unit, space_.size() - space_.reserve(), [&](Extent run) {
    const std::uint64_t first = round_up(run.first, step_units);
    const std::uint64_t end = run.end() / step_units * step_units;
    if (end < first + min_punched_units) return;
    const Extent hole = punched_.emplace_back(Extent{first, end - first});
    punched_units_ += hole.units;
    space_.withhold(hole);
    medium_.file().punch(hole.offset(), hole.bytes());
  });
  space_.finish_packing();
  most_live_ = 0;
}

Error Allocator::full(Demand demand) const {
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

}  // namespace modstore::internal
