// How processes that share a pool know of each other: byte-range locks, which die with their holder and leave no file
// behind. The byte positions are part of the format, and have nothing to do with the data there.

export module modstore.recovery:locks;

import modstore.std;
import modstore.heap;

export namespace modstore::internal {

/// Held exclusively by the one engine or tool that may write, or shared by engines that take turns.
inline constexpr LockRange writer_lock{0, 1};
/// Held by each writer once it has recovered the pool. From then on the root word names the newest durable version.
inline constexpr LockRange serving_lock{2, 1};
/// Shared by everything that has the pool open read-only.
inline constexpr LockRange reader_lock{4, 1};

/// Shared by whoever reads beyond what it has pinned: the offline tools, and a reader that judges an unsealed commit.
/// The writer takes both to shorten the file.
inline constexpr LockRange scanning_lock{6, 1};
inline constexpr LockRange judging_lock{7, 1};
inline constexpr LockRange cutting_lock{6, 2};

/// A reader pins a version by sharing the lock on this byte plus the version's number.
inline constexpr std::uint64_t first_pin_byte = 16;

constexpr LockRange pin_lock(Sequence first, Sequence last) { return {first_pin_byte + first, last - first + 1}; }

/// A coordinator holds one of these bytes from before any participant prepares until its decision is durable. If it
/// cannot tell whether that happened, it holds on until it is closed.
inline constexpr LockRange deciding_locks{std::uint64_t{1} << 52, std::uint64_t{1} << 52};

constexpr LockRange deciding_lock(std::uint64_t transaction) {
  return {deciding_locks.start + (transaction % deciding_locks.length), 1};
}

// These name their holder: the kernel does not.
inline constexpr std::uint64_t max_process_id = std::uint64_t{1} << 32;
/// An exclusive writer shares the byte of its process id among the first, and a writer that takes turns among the
/// second.
inline constexpr LockRange exclusive_writers{std::uint64_t{1} << 53, max_process_id};
inline constexpr LockRange sharing_writers{exclusive_writers.start + max_process_id, max_process_id};
/// Whoever has the turn holds as many of these, from the first on, as its process id.
inline constexpr LockRange turn_locks{std::uint64_t{1} << 54, max_process_id};
/// Whoever waits for the turn shares the byte for the microsecond at which it began to.
inline constexpr LockRange line_locks{std::uint64_t{1} << 55, std::uint64_t{1} << 55};

/// The process id of another holder among `writers`.
std::optional<std::uint64_t> find_writer(File& file, LockRange writers) {
  const std::optional<LockRange> lock = file.find_lock(writers);
  return lock && lock->start > writers.start ? std::optional(lock->start - writers.start) : std::nullopt;
}

/// The oldest version that another holder of the file has pinned.
std::optional<Sequence> oldest_foreign_pin(File& file) {
  std::optional<Sequence> oldest;
  while (oldest != 0) {
    const std::optional<LockRange> lock = file.find_lock(pin_lock(0, oldest ? *oldest - 1 : max_sequence));
    if (!lock) break;
    oldest = std::max(lock->start, first_pin_byte) - first_pin_byte;
  }
  return oldest;
}

/// A lock for as long as this lives, if nobody was in the way.
class HeldLock {
 public:
  HeldLock(File& file, LockRange range, LockMode mode) : file_(file), range_(range), held_(file.lock(range, mode)) {}
  HeldLock(const HeldLock&) = delete;
  HeldLock& operator=(const HeldLock&) = delete;
  ~HeldLock() {
    try {
      if (held_) file_.lock(range_, LockMode::none);
    } catch (const Error&) {  // NOLINT(bugprone-empty-catch): it then lasts until the file is closed
    }
  }

  explicit operator bool() const { return held_; }

 private:
  File& file_;
  LockRange range_;
  bool held_;
};

/// The versions that other holders of the file have pinned.
///
/// The kernel names one lock a call, and looks through all of them to do it. But a new pin is never older than the
/// version that was sealed when the last look was taken, so older pins can only go away, and a few are asked about each
/// time.
class ForeignPins {
 public:
  explicit ForeignPins(File& file) : file_(file) {}

  /// Appends the pins, and unless it is `thorough` maybe some that have gone. Version `sealed` has been sealed. One
  /// system call if there are none.
  void find(std::vector<PinnedRange>& pins, Sequence sealed, bool thorough) {
    if (!old_.empty() && !file_.find_lock(pin_lock(0, boundary_ - 1))) old_.clear();
    for (std::size_t left = thorough ? old_.size() : std::min(old_.size(), rechecks); left > 0; --left) {
      std::vector<PinnedRange> still;
      find_in(old_.front(), still);
      old_.insert(old_.end(), still.begin(), still.end());
      old_.pop_front();
    }
    pins.insert(pins.end(), old_.begin(), old_.end());

    const std::size_t known = pins.size();
    find_in({boundary_, max_sequence}, pins);
    for (const PinnedRange& pin : std::span(pins).subspan(known)) {
      if (pin.first < sealed) old_.push_back({pin.first, std::min(pin.last, sealed - 1)});
    }
    boundary_ = sealed;
  }

 private:
  static constexpr std::size_t rechecks = 8;

  /// The kernel names any one lock in a range, so the parts on either side of it are asked about in turn.
  void find_in(PinnedRange range, std::vector<PinnedRange>& pins) const {
    for (std::vector<PinnedRange> unexplored;; range = unexplored.back(), unexplored.pop_back()) {
      if (const std::optional<LockRange> lock = file_.find_lock(pin_lock(range.first, range.last))) {
        const Sequence first = std::max(lock->start, first_pin_byte + range.first) - first_pin_byte;
        const Sequence last =
            lock->length == 0 ? range.last : std::min(lock->start + lock->length - 1 - first_pin_byte, range.last);
        pins.push_back({first, last});
        if (first > range.first) unexplored.push_back({range.first, first - 1});
        if (last < range.last) unexplored.push_back({last + 1, range.last});
      }
      if (unexplored.empty()) return;
    }
  }

  File& file_;
  Sequence boundary_ = 0;
  std::deque<PinnedRange> old_;  // Those before `boundary_`. The first has gone longest without a look.
};

}  // namespace modstore::internal
