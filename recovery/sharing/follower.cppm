// Reading a pool without the writer's lock, while another process may be writing it.
//
// The writer frees a node only after asking the kernel for pins, and it asks only after the root word has passed the
// node's death. A reader pins a window of versions, then reads the root word, then narrows the pin to the version that
// this names. So either the writer sees the pin, or the reader sees a version that no longer has the node. If the
// writer has passed the window, the reader tries a later one; so a reader that is stopped part way holds no more than
// that.

export module modstore.recovery:follower;

import modstore.std;
import modstore.heap;
import :control_io;
import :locks;
import :pool;
import :root_choice;

export namespace modstore::internal {

/// Never writes to the pool. Any number of threads may share one, and a forked child may go on with its parent's.
class Follower {
 public:
  /// `takes_turns` is for the engine of a writer that does.
  explicit Follower(const Pool& pool, bool takes_turns = false) : pool_(pool), takes_turns_(takes_turns) {}
  Follower(const Follower&) = delete;
  Follower& operator=(const Follower&) = delete;
  ~Follower() { stop_lingering(); }

  /// Pins the newest durable version, until `unpin` is called with its number in this process. With `linger`, it stays
  /// pinned until a second has gone by without such a call, so that the next one needs no system call.
  RootChoice pin(bool linger = false) {
    const std::scoped_lock lock(mutex_);
    if (birthplace_.inherited()) [[unlikely]]
      start_in_child();
    const Sequence known = latest_.record.sequence;
    if (known == 0 || read_root_word() != root_word_) {
      catch_up();
    } else if (!pins_.contains(known)) {
      set_lock(known, known, LockMode::shared);
      if (read_root_word() != root_word_) {
        set_lock(known, known, LockMode::none);
        catch_up();
      }
    }
    ++pins_[latest_.record.sequence];
    if (linger || lingering_ != 0) let_linger(linger);
    return latest_;
  }

  void unpin(Sequence version) noexcept {
    const std::scoped_lock lock(mutex_);
    release(version);
  }

  /// For good.
  void stop_lingering() noexcept {
    std::unique_ptr<Countdown> stopped;  // Its thread may need the mutex to end.
    const std::scoped_lock lock(mutex_);
    if (birthplace_.inherited()) forget_parent();
    may_linger_ = false;
    stopped = std::move(until_release_);
    if (lingering_ != 0) release(std::exchange(lingering_, 0));
  }

  // For the holder of the turn, who knows what cannot be reused meanwhile.

  /// As `pin`, for a version that is the newest or is pinned by anybody.
  void pin_known(Sequence version) {
    const std::scoped_lock lock(mutex_);
    if (!pins_.contains(version)) set_lock(version, version, LockMode::shared);
    ++pins_[version];
  }

  /// Spares the next `pin` from finding `record`, which is durable. `is_own` if this process made it of the one before.
  /// The root word names `sealed`.
  void tell(const CommitRecord& record, bool is_own, Sequence sealed) {
    const std::scoped_lock lock(mutex_);
    if (record.sequence <= latest_.record.sequence) return;
    if (!is_own) pool_.reader().forget_units();
    latest_ = {record, Verdict::sealed};
    root_word_ = root_word_for(sealed, pool_.header().seed);
    if (lingering_ != 0) release(std::exchange(lingering_, 0));
  }

  [[nodiscard]] Sequence newest_known() {
    const std::scoped_lock lock(mutex_);
    return latest_.record.sequence;
  }

  /// The oldest of its own pins from `version` on.
  [[nodiscard]] std::optional<Sequence> oldest_pin(Sequence version = 0) {
    const std::scoped_lock lock(mutex_);
    const auto pin = pins_.lower_bound(version);
    return pin != pins_.end() ? std::optional(pin->first) : std::nullopt;
  }

 private:
  static constexpr int max_attempts = 10'000;
  static constexpr Sequence first_window = 64;
  static constexpr std::chrono::seconds linger_time{1};

  void release(Sequence version) noexcept {
    const auto pin = pins_.find(version);
    if (--pin->second != 0) return;
    pins_.erase(pin);
    try {
      set_lock(version, version, LockMode::none);
    } catch (const Error&) {  // NOLINT(bugprone-empty-catch): the pin then lasts until the file is closed
    }
  }

  /// The newest version is pinned. An older one stops lingering in any case.
  void let_linger(bool wanted) {
    const Sequence newest = latest_.record.sequence;
    was_read_ |= wanted;
    if (lingering_ == newest) return;
    if (lingering_ != 0) release(std::exchange(lingering_, 0));
    if (!wanted || !may_linger_ || !(is_timed_ || start_timing())) return;
    ++pins_[lingering_ = newest];
  }

  bool start_timing() noexcept try {
    if (!until_release_) {
      until_release_ = std::make_unique<Countdown>(linger_time, [this](const std::atomic<bool>&) {
        const std::scoped_lock lock(mutex_);
        is_timed_ = std::exchange(was_read_, false) && until_release_ && until_release_->set(true);
        if (!is_timed_ && lingering_ != 0) release(std::exchange(lingering_, 0));
        return false;
      });
    }
    return is_timed_ = until_release_->set(true);
  } catch (const std::bad_alloc&) {
    return false;
  }

  /// A child has the file open afresh, with none of the locks or threads.
  void forget_parent() {
    static_cast<void>(until_release_.release());  // NOLINT(bugprone-unused-return-value)
    pins_.clear();
    lingering_ = 0;
    is_timed_ = false;
  }

  void start_in_child() {
    forget_parent();
    if (!pool_.file().lock(reader_lock, LockMode::shared))
      fail(ErrorCode::in_use, pool_.path(), "the pool is in use by a process that is replacing it; open it again");
    birthplace_ = {};
  }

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

  [[nodiscard]] bool writer_is_serving() const {
    return takes_turns_ || pool_.file().find_lock(serving_lock).has_value();
  }

  void set_lock(Sequence first, Sequence last, LockMode mode) const {
    if (first <= last && !pool_.file().lock(pin_lock(first, last), mode)) {
      fail(ErrorCode::in_use, pool_.path(),
           "another program has locked the whole file; try again when it has finished");
    }
  }

  /// Gives up the lock on the versions in `window`, other than `kept` and those already pinned.
  void narrow(PinnedRange window, std::optional<Sequence> kept) const {
    const auto spare = [&](Sequence version) {
      if (version > window.first) set_lock(window.first, version - 1, LockMode::none);
      window.first = version + 1;
    };
    for (auto pin = pins_.lower_bound(window.first); pin != pins_.end() && pin->first <= window.last; ++pin)
      spare(pin->first);
    if (kept) spare(*kept);
    set_lock(window.first, window.last, LockMode::none);
  }

  /// Makes `latest_` the newest durable version, and locks it.
  void catch_up() {
    const Sequence known = latest_.record.sequence;
    Sequence from =
        std::max(known, known != 0 ? sealed_by(read_root_word(), known, pool_.header().seed).value_or(0) : 0);
    for (int attempt = 0; attempt < max_attempts; ++attempt) {
      const PinnedRange window{from, std::min(from + (first_window << std::min(attempt / 3, 30)), max_sequence)};
      set_lock(window.first, window.last, LockMode::shared);
      std::optional<Sequence> chosen;
      try {
        chosen = try_catch_up(window, from);
      } catch (...) {
        narrow(window, std::nullopt);
        throw;
      }
      narrow(window, chosen);
      if (chosen) return;
      if (from == window.first) std::this_thread::yield();
    }
    fail(ErrorCode::corruption, pool_.path(),
         "the root word leads to no intact commit record; run `modstore fsck` on the pool");
  }

  /// The version chosen, which lies in `window`; or nothing, and then `next_from` is where the next window starts.
  std::optional<Sequence> try_catch_up(PinnedRange window, Sequence& next_from) {
    const bool serving = writer_is_serving();
    const ControlArea control(pool_);
    if (const std::optional<CommitRecord> newest = control.newest()) {
      const Sequence oldest_choice = newest->sequence - (control.sealed(newest->sequence) == newest->sequence ? 0 : 1);
      if (oldest_choice < window.first || newest->sequence > window.last) {
        next_from = oldest_choice;
        return std::nullopt;
      }
    }
    follow_file(control);
    const std::optional<RootChoice> choice = serving ? take_sealed(control) : take_recovered(control);
    if (!choice) return std::nullopt;
    if (choice->record.sequence < latest_.record.sequence) {
      fail(ErrorCode::corruption, pool_.path(), "the pool has gone back to an older commit; open it again");
    }
    if (latest_.record.sequence != 0) pool_.reader().forget_units();
    latest_ = *choice;
    root_word_ = control.root_word();
    return latest_.record.sequence;
  }

  /// Beside a writer, only the root word tells what is durable. Nothing, if the writer overtook the copy.
  [[nodiscard]] std::optional<RootChoice> take_sealed(const ControlArea& control) const {
    const std::optional<CommitRecord> newest = control.newest();
    const std::optional<Sequence> sealed = newest ? control.sealed(newest->sequence) : std::nullopt;
    if (!sealed || *sealed > newest->sequence) return std::nullopt;
    // A later record proves the one before it durable, and a fast writer has reused the slot of the sealed one.
    // After a failed sync the cache may also drop a seal that has been seen.
    const Sequence seen = std::min(latest_.record.sequence, newest->sequence);
    const std::optional<CommitRecord> record = control.record(std::max({*sealed, newest->sequence - 1, seen}));
    if (!record) return std::nullopt;
    const bool cut_since =
        pool_.medium().size() < record->pool_size() && read_root_word_from(pool_.file()) != control.root_word();
    if (cut_since) return std::nullopt;
    require_length(pool_, *record);
    return RootChoice{*record, Verdict::sealed};
  }

  /// Without a writer, the choice is the one that recovery will make. Nothing, if a writer came by meanwhile.
  [[nodiscard]] std::optional<RootChoice> take_recovered(const ControlArea& control) const {
    const auto disturbed = [&] {
      return writer_is_serving() || read_root_word_from(pool_.file()) != control.root_word();
    };
    if (!pool_.file().lock(judging_lock, LockMode::shared)) return std::nullopt;
    std::optional<RootChoice> choice;
    std::exception_ptr error;
    try {
      pool_.medium().refresh_size();
      choice = choose_root(pool_, control);
    } catch (...) {
      error = std::current_exception();
    }
    pool_.file().lock(judging_lock, LockMode::none);
    if (disturbed()) return std::nullopt;
    if (error) std::rethrow_exception(error);
    return choice;
  }

  const Pool& pool_;
  const bool takes_turns_;
  ForkSafeMutex mutex_;
  Birthplace birthplace_;
  RootChoice latest_;
  std::uint64_t root_word_ = 0;  // As it was when `latest_` was chosen.
  std::map<Sequence, std::size_t> pins_;
  Sequence lingering_ = 0;  // It counts as one of them.
  bool may_linger_ = true;
  bool was_read_ = false;
  bool is_timed_ = false;
  std::unique_ptr<Countdown> until_release_;
};

}  // namespace modstore::internal
