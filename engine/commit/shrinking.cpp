// The steps by which a committer gives space back: it moves the nodes at the end of the file, and cuts that off.

module modstore.commit;

import modstore.std;

namespace modstore::internal {
namespace {

constexpr std::size_t burials_per_step = 1 << 16;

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
              emptiest_stretch(live, std::min(lacking, end.first - first_node_unit), end.first)) {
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
    Bitmap used = refusing_on_failure([&] { return allocator_.used(); });
    const std::uint64_t end = used.find_back(true, first_node_unit, allocator_.space().size());
    const std::uint64_t size = size_to_hold(end * unit_size);
    if (size < medium_.size() && size <= allocator_.pool_size()) {
      if (const HeldLock cutting{pool_.file(), cutting_lock, LockMode::exclusive}) {
        allocator_.cut(size, end);
        commit_nothing();
        medium_.fence();  // Once that is durably sealed, no record with the old length is of use to anyone.
        refusing_on_failure([&] {
          if (outwait_choosing_readers(pool_.file())) medium_.cut(size);
        });
      }
    }
    const Space& space = allocator_.space();
    // Other writers would know nothing of the holes. One that opens the pool later fills them.
    if (may_punch && (turns_ == nullptr || pool_.file().lock(writer_lock, LockMode::exclusive))) {
      allocator_.punch_long_runs(std::move(used));
      if (turns_ != nullptr) pool_.file().lock(writer_lock, LockMode::shared);
    }
    allocator_.refill({space.size() - space.reserve(), space.reserve()});
    watch_size();
  });
  return allocator_.pool_size() - (allocator_.backed_units() * unit_size);
}

}  // namespace modstore::internal
