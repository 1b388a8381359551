// Shrinking a pool in place, in steps between which others commit.

module modstore.core;

import modstore.std;
import modstore.commit;
import modstore.api;

extern "C++" namespace modstore::detail {
  namespace {

  using internal::Committer;

  // Each step walks the pool once and holds what it moves in memory, so a large pool takes larger steps.
  constexpr std::uint64_t min_step_units = (std::uint64_t{8} << 20) / internal::unit_size;
  constexpr std::uint64_t max_step_units = (std::uint64_t{256} << 20) / internal::unit_size;
  /// Beyond those that the size calls for. Writers that keep filling the end must not keep it going for ever.
  constexpr std::uint64_t extra_steps = 24;
  constexpr std::chrono::milliseconds peers_patience{600};

  }  // namespace

  void Core::maintain(const std::function<void(Committer&)>& work) {
    static_cast<void>(begin());
    try {
      writer_->commits->maintain(work);
    } catch (...) {
      writer_->draft.withdraw();
      throw;
    }
    writer_->draft.withdraw();
  }

  bool Core::shrink_if_sparse(const std::atomic<bool>& stop) noexcept {
    const std::shared_ptr<Core> alive = weak_from_this().lock();
    bool sparse = true;
    try {
      if (alive) shrink(&stop);
      if (alive) maintain([&](Committer& committer) { sparse = committer.is_sparse(); });
    } catch (...) {  // NOLINT(bugprone-empty-catch): whatever matters, the next update meets too
    }
    return sparse;
  }

  /// Idle writers hold the version that they last saw, until they have had a moment to notice. False if somebody still
  /// does.
  bool Core::await_peers() {
    const internal::Sequence newest = follower_->newest_known();
    const internal::Clock::time_point deadline = internal::deadline_after(peers_patience);
    while (turns_->has_peers() && internal::oldest_foreign_pin(pool_.file()).value_or(newest) < newest) {
      if (closed_ || internal::Clock::now() >= deadline) return false;
      std::this_thread::sleep_for(std::chrono::milliseconds(5));
    }
    return true;
  }

  ShrinkReport Core::shrink(const std::atomic<bool>* stop) {
    if (turns_) maintain([](Committer&) {});  // Its first turn starts the census, which must not be waited for in one.
    while (writer().committer.census_task().walking() && !closed_)
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    ShrinkReport report{.size_before = pool_.medium().size()};
    bool sparse = false;
    for (bool more = true; more;) {
      maintain([&](Committer& committer) {
        more = committer.bury_some();
        sparse = committer.is_sparse();
      });
    }
    if (stop != nullptr && !sparse) return {};

    const std::uint64_t units = report.size_before / internal::unit_size;
    const std::uint64_t step_units = std::clamp(units / 32, min_step_units, max_step_units);
    bool moved = true;
    bool peers_keep_up = takes_turns();
    for (std::uint64_t steps = (2 * units / step_units) + extra_steps; moved && steps > 0; --steps) {
      peers_keep_up = peers_keep_up && await_peers();
      std::optional<internal::Extent> end;
      maintain([&](Committer& committer) { end = committer.find_end_to_empty(); });
      if (!end) break;
      Pin pin;
      pin.take_durable(*this, internal::Hold::snapshot);
      internal::Mover mover(pool_.update_reader(), *end);
      mover.survey(pin.version().roots, stop);
      if (stop != nullptr && *stop) return {};
      maintain([&](Committer& committer) { moved = committer.move_down(mover, *end, step_units); });
    }
    if (peers_keep_up) await_peers();
    maintain([&](Committer& committer) { report.punched = committer.give_back(stop == nullptr); });
    report.size_after = pool_.medium().size();
    return report;
  }

}  // namespace modstore::detail

extern "C++" modstore::ShrinkReport modstore::Engine::shrink() {
  try {
    return core()->shrink(nullptr);
  } catch (const std::bad_alloc&) {
    throw internal::out_of_memory(core_->pool().path());
  }
}
