module modstore.heap;

import modstore.std;

namespace modstore::internal {
namespace {

/// Below this, a second extent costs a disk more than it saves.
constexpr std::uint64_t min_parted_units = 1024;
/// How far from the first hole that fits `scavenge` looks for a tighter one.
constexpr std::uint64_t fit_reach = 8192;

/// Calls `apply` with each piece of `piece_units` that `extent` touches, and the number of its units there.
template <class Apply>
inline void for_each_piece(Extent extent, std::uint64_t piece_units, Apply apply) {
  for (std::uint64_t unit = extent.first; unit < extent.end();) {
    const std::uint64_t count = std::min(extent.end() - unit, piece_units - (unit % piece_units));
    apply(unit / piece_units, static_cast<std::uint16_t>(count));
    unit += count;
  }
}

}  // namespace

void Space::prepare_for(std::uint64_t size) {
  holes_.cover(size);
  const std::size_t segments = (size / segment_units) + 1;
  if (segments > segments_.capacity()) segments_.reserve(2 * segments);
}

void Space::resize(std::uint64_t size, std::uint64_t reserve) {
  invariant(frontier_ <= size);
  const bool shrinks = size < size_;
  if (shrinks) {
    withhold({size, size_ - size});
    for (Lane& each : lanes_)
      std::erase_if(each.roomy, [&](std::uint64_t index) { return index * segment_units >= size; });
  }
  prepare_for(size);
  segments_.resize((size + segment_units - 1) / segment_units);
  if (!shrinks) {
    add_holes({size_, size - size_});
    free_units_ += size - size_;
  }
  size_ = size;
  const std::uint64_t old_limit = std::exchange(limit_, size - reserve);
  gather_runs(shrinks ? 0 : old_limit, shrinks ? min_segment_run : max_small_units);
}

bool Space::is_in_use(Extent extent) const {
  return extent.first >= first_node_unit && extent.end() <= frontier_ && runs_.starting_at(extent.first).units == 0 &&
         holes_.find(true, extent.first, extent.end()) == extent.end();
}

Bitmap Space::used() const {
  Bitmap used(size_);
  for (std::uint64_t index = 0; index <= frontier_ / 64; ++index) used.word(index) = ~holes_.word(index);
  used.clear({0, first_node_unit});
  used.clear({frontier_, 64 - (frontier_ % 64)});
  runs_.for_each([&](Extent run) { used.clear(run); });
  for (const Lane& each : lanes_) {
    for (std::uint64_t size = 1; size < each.recent.size(); ++size) {
      for (const std::uint64_t first : each.recent[size]) used.clear({first, size});
    }
  }
  return used;
}

bool Space::has_runs(std::uint64_t length, std::uint64_t total) {
  const auto found_from = [&](std::uint64_t from) {
    std::uint64_t found = 0;
    holes_.for_each_run(true, from, size_, [&](Extent run) { found += run.units >= length ? run.units : 0; });
    return found >= total;
  };
  if (found_from(limit_) || runs_.best_fit(std::max(length, total)).units != 0) return true;
  pour_into_holes();
  return found_from(0);
}

// --- Moving free units between their three places ---

void Space::release_slowly(Extent extent) {
  if (extent.units <= max_recent_units_ && extent.end() <= limit_ && recent_for(extent).size() < max_recent)
    return recent_for(extent).push_back(extent.first);
  give_back(extent, extent.units > max_small_units);
}

void Space::give_back(Extent extent, bool as_run) {
  if (as_run && extent.first < limit_) {
    const std::uint64_t end = std::min(extent.end(), limit_);
    runs_.add({extent.first, end - extent.first});
    extent = {end, extent.end() - end};
  }
  add_holes(extent);
  for_each_piece(extent, segment_units, [&](std::uint64_t index, std::uint16_t) {
    const Extent whole{index * segment_units, segment_units};
    if (segments_[index].free_units == segment_units && whole.end() <= limit_) {
      remove_holes(whole);
      runs_.add(whole);
    } else {
      offer(index, roomy_units(segments_[index].tier));
    }
  });
}

void Space::add_holes(Extent extent) {
  holes_.set(extent);
  holes_freed_ += extent.units;
  for_each_piece(extent, segment_units,
                 [&](std::uint64_t index, std::uint16_t count) { segments_[index].free_units += count; });
}

inline void Space::remove_holes(Extent extent) {
  if constexpr (checks_invariants) invariant(holes_.find(false, extent.first, extent.end()) == extent.end());
  holes_.clear(extent);
  for_each_piece(extent, segment_units,
                 [&](std::uint64_t index, std::uint16_t count) { segments_[index].free_units -= count; });
}

void Space::forget_recent() {
  for (Lane& each : lanes_) {
    for (std::uint64_t size = 1; size < each.recent.size(); ++size) {
      for (const std::uint64_t first : each.recent[size]) give_back({first, size}, false);
      each.recent[size].clear();
    }
  }
}

void Space::pour_into_holes() {
  forget_recent();
  if (runs_.empty()) return;
  std::exchange(runs_, {}).for_each([&](Extent run) {
    add_holes(run);
    for_each_piece(run, segment_units,
                   [&](std::uint64_t index, std::uint16_t) { offer(index, roomy_units(segments_[index].tier)); });
  });
  gathered_units_ = ~std::uint64_t{0};
}

/// Makes runs of the holes from `from` on that have `min_units` or lie next to a run.
void Space::gather_runs(std::uint64_t from, std::uint64_t min_units) {
  std::vector<Extent> found;
  holes_.for_each_run(true, from, limit_, [&](Extent hole) {
    if (hole.units >= min_units || (hole.first == from && runs_.ending_at(from).units != 0)) found.push_back(hole);
  });
  const auto add_neighbours = [&](Extent run) {
    const std::uint64_t start = holes_.find_back(false, from, run.first);
    const std::uint64_t end = holes_.find(false, run.end(), limit_);
    for (const Extent hole : {Extent{start, run.first - start}, Extent{run.end(), end - run.end()}}) {
      if (hole.units != 0) found.push_back(hole);
    }
  };
  runs_.for_each(add_neighbours, from);
  for (const Extent hole : found) {
    if (!holes_.test(hole.first)) continue;  // It was found twice.
    remove_holes(hole);
    runs_.add(hole);
  }
}

void Space::withhold(Extent extent) {
  pour_into_holes();
  remove_holes(extent);
  free_units_ -= extent.units;
}

bool Space::claim(Extent extent) {
  if (extent.end() > size_) return false;
  for (std::uint64_t unit = extent.first; unit < extent.end();) {
    if (holes_.test(unit)) {
      const Extent part{unit, holes_.find(false, unit, extent.end()) - unit};
      remove_holes(part);
      unit = part.end();
      continue;
    }
    const Extent run = runs_.holding(unit);
    if (run.units == 0) return false;
    if (extent.units > max_small_units) {
      const Extent part{unit, std::min(run.end(), extent.end()) - unit};
      runs_.carve(run, part);
      unit = part.end();
    } else {  // The other writer has begun a segment here.
      const std::uint64_t index = unit / segment_units;
      const std::uint64_t first = std::max(run.first, index * segment_units);
      const Extent piece{first, std::min(run.end(), (index + 1) * segment_units) - first};
      runs_.carve(run, piece);
      add_holes(piece);
      offer(index, roomy_units(segments_[index].tier));
    }
  }
  free_units_ -= extent.units;
  frontier_ = std::max(frontier_, extent.end());
  return true;
}

/// How much of a segment must be free for sweeping it to be worth while. A disk rewrites what lies between the holes,
/// so it asks more: at 40% a commit to an aged map writes 1.4 times as much.
inline std::uint64_t Space::roomy_units(Tier tier) const {
  if (!keep_together_) return segment_units / 8;
  return tier == Tier::leaf ? segment_units * 3 / 5 : segment_units * 3 / 4;
}

inline void Space::offer(std::uint64_t index, std::uint64_t min_free) {
  Segment& segment = segments_[index];
  if (segment.listed_for != 0 || segment.free_units < min_free) return;
  segment.listed_for = static_cast<std::uint16_t>(min_free);
  lane(segment.tier).roomy.push_back(index);
}

// --- Finding room ---

inline std::uint64_t Space::first_between(std::uint64_t from, std::uint64_t to, std::uint64_t units) const {
  while ((from = holes_.find(true, from, to)) + units <= to) {
    const std::uint64_t end = holes_.find(false, from, from + units);
    if (end == from + units) return from;
    from = end;
  }
  return none;
}

std::uint64_t Space::tightest_between(std::uint64_t from, std::uint64_t to, std::uint64_t units) const {
  Extent best{none, ~std::uint64_t{0}};
  holes_.for_each_run(true, from, to, [&](Extent run) {
    if (run.units >= units && run.units < best.units) best = run;
  });
  return best.first;
}

/// Puts the `units` from `first` on in use, unless that is `none`. Returns `first`.
inline std::uint64_t Space::take_hole(std::uint64_t first, std::uint64_t units) {
  if (first == none) return none;
  remove_holes({first, units});
  free_units_ -= units;
  frontier_ = std::max(frontier_, first + units);
  return first;
}

/// As `take_hole`, from the start of `run`, unless that is too short.
std::uint64_t Space::take_from(Extent run, std::uint64_t units) {
  if (run.units < units) return none;
  runs_.carve(run, {run.first, units});
  free_units_ -= units;
  after_large_ = run.first + units;
  frontier_ = std::max(frontier_, after_large_);
  return run.first;
}

std::uint64_t Space::sweep(std::uint64_t units, Tier tier) {
  if (keep_together_ && together_ < min_parted_units) tier = Tier::leaf;
  Lane& own = lane(tier);
  Lane& other = lane(tier == Tier::leaf ? Tier::branch : Tier::leaf);
  // A tier's own partly used segments go first, since large nodes have nowhere to go but the runs.
  do {
    if (const std::uint64_t first = first_between(own.cursor, std::min(own.end, limit_), units); first != none) {
      own.cursor = first + units;
      return take_hole(first, units);
    }
  } while (enter_roomy_segment(own, tier, own.roomy) || enter_new_segment(own, tier) ||
           enter_roomy_segment(own, tier, other.roomy));
  return none;
}

bool Space::enter_roomy_segment(Lane& own, Tier tier, std::deque<std::uint64_t>& roomy) {
  while (!roomy.empty()) {
    const std::uint64_t index = roomy.front();
    roomy.pop_front();
    Segment& segment = segments_[index];
    if (segment.free_units < std::exchange(segment.listed_for, 0)) continue;
    segment.tier = tier;
    own.cursor = index * segment_units;
    own.end = own.cursor + segment_units;
    return true;
  }
  return false;
}

/// A small pool hands out less than a segment, so that the other lane and large nodes find some of it left.
bool Space::enter_new_segment(Lane& own, Tier tier) {
  const Extent run = runs_.best_fit(std::min(min_segment_run, size_ / 32));
  if (run.units == 0) return false;
  const Extent piece{run.first, std::min({run.units, segment_units - (run.first % segment_units), size_ / 8})};
  runs_.carve(run, piece);
  add_holes(piece);
  segments_[piece.first / segment_units].tier = tier;
  if (own.end != piece.first) own.cursor = piece.first;
  own.end = piece.end();
  return true;
}

std::uint64_t Space::allocate_large(std::uint64_t units) {
  if (together_ > 2 * units) {  // Where closeness counts, several follow one another.
    if (const std::uint64_t first = take_from(runs_.starting_at(after_large_), units); first != none) return first;
    const std::uint64_t several = std::max(units, std::min(together_, segment_units));
    if (const std::uint64_t first = take_from(runs_.best_fit(several), units); first != none) return first;
  }
  if (const std::uint64_t first = take_from(runs_.best_fit(units), units); first != none) return first;
  if (units >= gathered_units_ && holes_freed_ < gather_again_at_) return none;
  forget_recent();
  gathered_units_ = std::bit_floor(units);
  gather_runs(0, gathered_units_);
  gather_again_at_ = holes_freed_ + (size_ / 64);
  return take_from(runs_.best_fit(units), units);
}

std::uint64_t Space::allocate_loosely(std::uint64_t units, Tier tier) {
  if (units > max_small_units) return none;
  if (holes_freed_ >= loosen_again_at_) {
    // Only the emptiest segments, so that the others have time to become so.
    std::vector<std::uint16_t> free;
    free.reserve(segments_.size());
    for (const Segment& segment : segments_) free.push_back(segment.free_units);
    const auto least = free.begin() + static_cast<std::ptrdiff_t>(free.size() / 32);
    std::ranges::nth_element(free, least, std::greater());
    for (std::uint64_t index = 0; index < segments_.size(); ++index)
      offer(index, std::max<std::uint64_t>(*least, segment_units / 8));
    const std::uint64_t first = sweep(units, tier);
    if (first != none) return first;
    loosen_again_at_ = holes_freed_ + (size_ / 64);
  }
  return take_from(runs_.best_fit(units), units);
}

std::uint64_t Space::scavenge(std::uint64_t units, std::uint64_t of_reserve) {
  pour_into_holes();
  std::uint64_t near = first_between(search_cursor_, limit_, units);
  if (near == none) near = first_between(0, std::min(search_cursor_ + units, limit_), units);
  if (near != none) {
    search_cursor_ = near + units;
    const std::uint64_t end = std::min(near + units + fit_reach, limit_);
    return take_hole(tightest_between(near - std::min(near, fit_reach), end, units), units);
  }
  if (of_reserve == 0) return none;
  return take_hole(tightest_between(limit_ - std::min(limit_, units), limit_ + of_reserve, units), units);
}

void Space::start_packing() {
  pour_into_holes();
  pack_cursors_.assign(max_small_units + 64, 0);
}

std::uint64_t Space::pack(std::uint64_t units, Extent avoided) {
  // No hole before a size's cursor fits it. Large nodes of about one size share a cursor.
  std::uint64_t& cursor = pack_cursors_[units <= max_small_units ? units : max_small_units + std::bit_width(units)];
  std::uint64_t first = first_between(cursor, std::min(avoided.first, limit_), units);
  if (first == none) first = first_between(std::max(cursor, avoided.end()), limit_, units);
  if (first != none) cursor = first + units;
  return take_hole(first, units);
}

}  // namespace modstore::internal
