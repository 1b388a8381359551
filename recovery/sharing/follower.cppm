// Reading a pool without the writer's lock, while another process may be writing it.
//
// The writer frees a node only after asking the kernel for pins, and it asks only after the root word has passed the
// node's death. A reader pins every version that it could end up with, then reads the root word, then narrows the pin.
// So either the writer sees the pin, or the reader sees a version that no longer has the node.

export module modstore.recovery:follower;

import modstore.std;
import modstore.heap;
import :control_io;
import :locks;
import :pool;
import :root_choice;

export namespace modstore::internal {

/// Never writes to the pool. Any number of threads may share one.
class Follower {
 public:
  explicit Follower(const Pool& pool) : pool_(pool) {}

  /// Pins the newest durable version, until `unpin` is called with its number.
  RootChoice pin() {
    const std::scoped_lock lock(mutex_);
    const Sequence known = latest_.record.sequence;
    if (known == 0 || !pins_.contains(known) || read_root_word() != root_word_) {
      set_lock(known, max_sequence, LockMode::shared);
      try {
        if (known == 0 || read_root_word() != root_word_) catch_up();
      } catch (...) {
        narrow(known, std::nullopt);
        throw;
      }
      narrow(known, latest_.record.sequence);
    }
    ++pins_[latest_.record.sequence];
    return latest_;
  }

  void unpin(Sequence version) noexcept {
    const std::scoped_lock lock(mutex_);
    const auto pin = pins_.find(version);
    if (--pin->second != 0) return;
    pins_.erase(pin);
    try {
      set_lock(version, version, LockMode::none);
    } catch (const Error&) {  // NOLINT(bugprone-empty-catch): the pin then lasts until the file is closed
    }
  }

 private:
  static constexpr int max_attempts = 10'000;

  [[nodiscard]] std::uint64_t mapped_root_word() const {
    return __atomic_load_n(reinterpret_cast<const std::uint64_t*>(pool_.medium().base() + root_word_offset),
                           __ATOMIC_SEQ_CST);
  }

  /// Only a word that the file has been seen to deliver is read through the mapping, where a bad sector is a signal.
  [[nodiscard]] std::uint64_t read_root_word() const {
    return root_word_ != 0 && !pool_.file().mapping_may_lag() ? mapped_root_word() : read_root_word_from(pool_.file());
  }

  /// Has the mapping show all that `control` leads to.
  void follow_file(const ControlArea& control) const {
    Medium& medium = pool_.medium();
    medium.refresh_size();
    if (pool_.file().mapping_may_lag() && control.root_word() != 0 && control.root_word() != mapped_root_word()) {
      medium.map(medium.size());
    }
  }

  [[nodiscard]] bool writer_is_serving() const { return pool_.file().find_lock(serving_lock).has_value(); }

  void set_lock(Sequence first, Sequence last, LockMode mode) const {
    if (first <= last && !pool_.file().lock(pin_lock(first, last), mode)) {
      fail(ErrorCode::in_use, pool_.path(),
           "another program has locked the whole file; try again when it has finished");
    }
  }

  /// Gives up the lock on every version from `from` on, other than `kept` and those already pinned.
  void narrow(Sequence from, std::optional<Sequence> kept) const {
    if (pins_.contains(from)) ++from;
    if (kept && *kept >= from) {
      if (*kept > from) set_lock(from, *kept - 1, LockMode::none);
      from = *kept + 1;
    }
    set_lock(from, max_sequence, LockMode::none);
  }

  void catch_up() {
    for (int attempt = 0; attempt < max_attempts; ++attempt) {
      const bool serving = writer_is_serving();
      const ControlArea control(pool_);
      follow_file(control);
      if (const std::optional<RootChoice> choice = serving ? take_sealed(control) : take_recovered(control)) {
        if (choice->record.sequence < latest_.record.sequence) {
          fail(ErrorCode::corruption, pool_.path(), "the pool has gone back to an older commit; open it again");
        }
        pool_.reader().forget();
        latest_ = *choice;
        root_word_ = control.root_word();
        return;
      }
      std::this_thread::yield();
    }
    fail(ErrorCode::corruption, pool_.path(),
         "the root word leads to no intact commit record; run `modstore fsck` on the pool");
  }

  /// Beside a writer, only the root word tells what is durable. Nothing, if the writer overtook the copy.
  [[nodiscard]] std::optional<RootChoice> take_sealed(const ControlArea& control) const {
    const std::optional<CommitRecord> newest = control.newest();
    const std::optional<Sequence> sealed = newest ? control.sealed(newest->sequence) : std::nullopt;
    if (!sealed || *sealed > newest->sequence) return std::nullopt;
    // A later record proves the one before it durable, and a fast writer has reused the slot of the sealed one.
    const std::optional<CommitRecord> record = control.record(std::max(*sealed, newest->sequence - 1));
    if (!record) return std::nullopt;
    require_length(pool_, *record);
    return RootChoice{*record, Verdict::sealed};
  }

  /// Without a writer, the choice is the one that recovery will make. Nothing, if a writer came by meanwhile.
  [[nodiscard]] std::optional<RootChoice> take_recovered(const ControlArea& control) const {
    const auto disturbed = [&] {
      return writer_is_serving() || read_root_word_from(pool_.file()) != control.root_word();
    };
    try {
      const RootChoice choice = choose_root(pool_, control);
      if (!disturbed()) return choice;
    } catch (const Error&) {
      if (!disturbed()) throw;
    }
    return std::nullopt;
  }

  const Pool& pool_;
  std::mutex mutex_;
  RootChoice latest_;
  std::uint64_t root_word_ = 0;  // As it was when `latest_` was chosen.
  std::map<Sequence, std::size_t> pins_;
};

}  // namespace modstore::internal
