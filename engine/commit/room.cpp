// What a committer does when a placement finds no room within the file's budget, and how it gives space back. Both
// rest on moving live nodes by an ordinary commit.

module modstore.commit;

import modstore.std;

namespace modstore::internal {
namespace {

constexpr std::uint64_t block_units = 64;
constexpr std::uint64_t commits_between_futile_moves = 1024;
constexpr std::size_t burials_per_step = 1 << 16;
/// A placement is rather given new space than made to wait for moving more than this.
constexpr std::uint64_t max_spare_stretch_units = (std::uint64_t{64} << 20) / unit_size;

/// Calls `work`, which leaves the accounts of space as they are.
template <class Work>
auto refusing_on_failure(const Pool& pool, Work work) {
  try {
    return work();
  } catch (const Error& error) {
    throw Refusal{error};
  } catch (const std::bad_alloc&) {
    throw Refusal{out_of_memory(pool.path())};
  }
}

/// A reader of the first release knows no cutting lock, but locks every later version while it chooses one. False if
/// one stays at that.
bool outwait_choosing_readers(File& file) {
  for (int waited = 0; file.find_lock(pin_lock(max_sequence, max_sequence)); ++waited) {
    if (waited == 50) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return true;
}

}  // namespace

/// Tries ever more costly ways. Commits that change nothing come in because after them more is free.
bool Committer::make_room(const Request& request) {
  if (reclaimer_.awaits_census()) adopt_census();
  // Packing takes the large nodes first, before small ones can settle in the stretch.
  if (std::exchange(moved_aside_, false) && place(request, {.packed_avoiding = Extent{}})) return true;
  Policy policy{.demand = request.demand};
  while (true) {
    const std::uint64_t due = reclaimer_.squeeze();
    if (place(request, policy)) return true;
    if (policy.past_budget ? due != 0 || record_.census : 2 * due > allocator_.lacking()) {
      commit_nothing();
    } else if (request.may_decline && is_worth_moving()) {
      return false;
    } else if (std::exchange(policy.past_budget, true)) {
      throw Refusal{allocator_.full(request.demand)};
    }
  }
}

void Committer::commit_nothing() {
  const Links links = {record_.roots.containers, record_.roots.system, {}};
  static_cast<void>(place({.roots = links}, {.demand = Demand::only_removes}));  // There are no shadows.
  pass_ordering_point(links, [&] { return describe(links, 0); });
  if (halted_) throw Refusal{*halted_};
  require_sealed();
}

/// Afterwards only readers hold dead nodes.
void Committer::free_all_dead() {
  while (reclaimer_.squeeze() != 0 || record_.census) commit_nothing();
}

/// Whether the placement that has just failed did so only because the free space is in pieces.
bool Committer::is_worth_moving() const {
  const Space& space = allocator_.space();
  const std::uint64_t free = space.free_units() - std::min(space.free_units(), space.reserve());
  return reclaimer_.counting() && spilled_.empty() &&
         free >= std::max(allocator_.placing() * 3 / 2, space.size() / 8) &&
         (!reclaimer_.has_pins() || commits() >= move_again_at_);
}

Bitmap Committer::copy_live() {
  reclaimer_.bury(~std::size_t{0});
  return refusing_on_failure(pool_, [&] { return reclaimer_.live(); });
}

/// The stretch of `units` before the unit `before` that has the fewest live nodes, and nothing that cannot be moved.
std::optional<Extent> Committer::emptiest_stretch(std::uint64_t units, std::uint64_t before) {
  units = round_up(units, block_units);
  const Bitmap live = copy_live();
  const Bitmap used = refusing_on_failure(pool_, [&] { return allocator_.space().used(); });
  const auto weight = [&](std::uint64_t first) {
    const std::uint64_t movable = live.count(first, first + block_units);
    return used.count(first, first + block_units) == movable ? movable : units + 1;
  };
  std::optional<Extent> best;
  std::uint64_t least = units + 1;
  std::uint64_t sum = 0;
  for (std::uint64_t end = first_node_unit + block_units; end <= before; end += block_units) {
    sum += weight(end - block_units);
    if (end < first_node_unit + units) continue;
    if (sum < least) {
      least = sum;
      best = {end - units, units};
    }
    sum -= weight(end - units);
  }
  return best;
}

/// Commits the newest version again, with no node in `stretch` and no new one in `avoided`. False if there is no room.
bool Committer::commit_move(Mover& mover, Extent stretch, Extent avoided) {
  Roots moved;
  refusing_on_failure(pool_, [&] {
    mover.survey(record_.roots);
    moved = mover.copy(record_.roots, stretch);
  });
  const Links links = {moved.containers, moved.system, {}};
  if (!place({.roots = links}, {.packed_avoiding = avoided})) return false;
  commit_placed(links);
  return true;
}

void Committer::move_aside(Roots& declined, Roots& tip) {
  const Space& space = allocator_.space();
  const std::uint64_t needed = allocator_.placing() + (allocator_.placing() / 8);
  // Finding the nodes takes a walk of the pool, so the stretch is long enough to pay for that.
  const std::uint64_t ample = std::max(needed, std::min(space.size() / 16, max_spare_stretch_units));
  move_again_at_ = commits() + commits_between_futile_moves;
  arrange([&] {
    free_all_dead();
    for (const std::uint64_t units : {ample, needed}) {
      const std::optional<Extent> stretch = emptiest_stretch(units, space.size() - space.reserve());
      if (!stretch) continue;
      Mover mover(pool_.update_reader(), *stretch);
      try {
        if (!commit_move(mover, *stretch, *stretch)) continue;
      } catch (const Refusal& refusal) {
        if (refusal.error.code() == ErrorCode::corruption) return;  // The commit that waits may not mind.
        throw;
      }
      refusing_on_failure(pool_, [&] {
        for (Ref* root : {&declined.containers, &declined.system, &tip.containers, &tip.system}) mover.redirect(*root);
      });
      if (halted_) return;
      require_sealed();
      free_all_dead();
      moved_aside_ = true;
      return;
    }
  });
}

// --- Shrinking ---

void Committer::require_counting() {
  if (reclaimer_.awaits_census()) adopt_census();
  if (reclaimer_.counting()) return;
  throw Refusal{failure(ErrorCode::corruption, pool_.path(),
                        "the pool has damaged nodes, so its free space is not known; run `modstore fsck` on the pool")};
}

bool Committer::bury_some() {
  bool more = false;
  arrange([&] {
    require_counting();
    more = reclaimer_.bury(burials_per_step);
    watch_size();
  });
  return more;
}

std::optional<Extent> Committer::find_end_to_empty() {
  std::optional<Extent> end;
  arrange([&] {
    require_counting();
    free_all_dead();
    const std::uint64_t size = allocator_.space().size();
    const std::uint64_t needed = reclaimer_.needed_units();
    const std::uint64_t goal = round_up(needed + (needed / 32) + 1, block_units);
    const std::uint64_t last = copy_live().find_back(true, 0, size);
    if (size_to_hold(last * unit_size) <= size_to_hold(goal * unit_size)) return;
    allocator_.refill({0, goal});
    end = {goal, size - goal};
  });
  return end;
}

bool Committer::move_down(Mover& mover, Extent end, std::uint64_t max_units) {
  bool moved = false;
  arrange([&] {
    const Bitmap live = copy_live();
    const std::uint64_t size = allocator_.space().size();
    if (end.first >= size) return;  // Another thread has shrunk the pool.
    const auto move_last = [&](std::uint64_t units) {
      std::uint64_t from = std::min(end.end(), size);
      for (std::uint64_t found = 0; from > end.first && found < units; from -= block_units)
        found += live.count(from - block_units, from);
      return commit_move(mover, {from, end.end() - from}, {from, size - from});
    };
    if ((moved = move_last(max_units))) return;
    const std::uint64_t wanted = allocator_.placing();
    // The nodes may be too large for the holes. Then small ones have to make way for them.
    const std::uint64_t lacking = allocator_.lacking();
    if (placer_.placed().front().shadow->contents().units() > Space::max_small_units) {
      if (const std::optional<Extent> stretch =
              emptiest_stretch(std::min(lacking, end.first - first_node_unit), end.first)) {
        Mover maker(pool_.update_reader(), *stretch);
        if (live.count(stretch->first, stretch->end()) < stretch->units * 3 / 4 &&
            (moved = commit_move(maker, *stretch, *stretch)))
          return;
      }
    }
    for (std::uint64_t units = wanted / 2; !moved && units >= block_units; units /= 2) moved = move_last(units);
  });
  return moved;
}

std::uint64_t Committer::give_back(bool may_punch) {
  arrange([&] {
    require_counting();
    free_all_dead();
    Bitmap used = refusing_on_failure(pool_, [&] { return allocator_.used(); });
    const std::uint64_t end = used.find_back(true, first_node_unit, allocator_.space().size());
    const std::uint64_t size = size_to_hold(end * unit_size);
    if (size < medium_.size() && size <= allocator_.pool_size() &&
        pool_.file().lock(cutting_lock, LockMode::exclusive)) {
      try {
        allocator_.cut(size, end);
        commit_nothing();
        medium_.fence();  // Once that is durably sealed, no record with the old length is of use to anyone.
        refusing_on_failure(pool_, [&] {
          if (outwait_choosing_readers(pool_.file())) medium_.cut(size);
        });
      } catch (...) {
        pool_.file().lock(cutting_lock, LockMode::none);
        throw;
      }
      pool_.file().lock(cutting_lock, LockMode::none);
    }
    const Space& space = allocator_.space();
    if (may_punch) allocator_.punch_long_runs(std::move(used));
    allocator_.refill({space.size() - space.reserve(), space.reserve()});
    watch_size();
  });
  return allocator_.pool_size() - (allocator_.backed_units() * unit_size);
}

}  // namespace modstore::internal
