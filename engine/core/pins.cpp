// Holding a version for a reader, in all but the usual way.

module modstore.core;

import modstore.std;
import modstore.commit;
import modstore.api;

extern "C++" namespace modstore::detail {
  void Pin::take_slowly(Core & core, internal::Hold hold) {
    core.require_own_process();
    if (core.follower_) return take_durable(core, hold);
    shadows_ = core.writer_->commits->lend_tip([&] { take_from_writer(core, hold); }, version_.roots);
  }

  void Pin::take_durable(Core & core, internal::Hold hold) {
    core.require_own_process();
    if (!core.follower_) return take_from_writer(core, hold);
    if (core.closed_) core.throw_closed();
    version_ = core.follow(hold == internal::Hold::one_call);
    core_ = &core;
  }

  /// Pins the newest version of a pool that other processes may write.
  internal::Version Core::follow(bool linger) {
    while (true) {
      const internal::CommitRecord record = follower_->pin(linger).record;
      try {
        return {record.sequence, doubt_reader_.visible_roots(record)};
      } catch (...) {
        follower_->unpin(record.sequence);
        // A writer may have settled the pool meanwhile, and the coordinator forgotten. Then a newer version is pinned.
        const internal::Sequence newest = follower_->pin().record.sequence;
        follower_->unpin(newest);
        if (newest == record.sequence) throw;
      }
    }
  }

  /// For a pin that met the closing. That may have seen it on any version from `first` to `last`, which it is on.
  void Core::refuse_pin(internal::Versions::Slot slot, internal::Sequence first, internal::Sequence last) {
    slot != nullptr ? internal::Versions::unpin_slot(slot) : writer_->versions.unpin_by_count(last);
    for (internal::Sequence seen = first; seen <= last; ++seen) unshare_pin(seen);
    throw_closed();
  }

  /// For a pin without a slot.
  void Core::unpin_slowly(internal::Sequence version) noexcept {
    if (follower_) return follower_->unpin(version);
    writer_->versions.unpin_by_count(version);
    if (closed_) unshare_pin(version);
  }

  /// Snapshots outlive their engine. So that the next writer spares them, they pin as other processes' readers do.
  void Core::share_pins() noexcept {
    try {
      const internal::MutexLock held(shared_pins_mutex_);
      std::vector<internal::PinnedRange> pins;
      writer_->versions.find_pins(pins);
      for (const internal::PinnedRange& pin : pins)
        pool_.file().lock(internal::pin_lock(pin.first, pin.last), internal::LockMode::shared);
    } catch (...) {  // NOLINT(bugprone-empty-catch): out of memory or locks, with nobody to tell
    }
  }

  void Core::unshare_pin(internal::Sequence version) noexcept {
    try {
      const internal::MutexLock held(shared_pins_mutex_);
      if (!writer_->versions.is_pinned(version))
        pool_.file().lock(internal::pin_lock(version, version), internal::LockMode::none);
    } catch (...) {  // NOLINT(bugprone-empty-catch): the lock then lasts until the file is closed
    }
  }

}  // namespace modstore::detail
