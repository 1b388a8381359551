// How processes that share a pool know of each other: byte-range locks, which die with their holder and leave no file
// behind. The byte positions are part of the format, and have nothing to do with the data there.

export module modstore.recovery:locks;

import modstore.std;
import modstore.heap;

export namespace modstore::internal {

/// Held exclusively by the one engine or tool that may write.
inline constexpr LockRange writer_lock{0, 1};
/// Held by the writer once it has recovered the pool. From then on the root word names the newest durable version.
inline constexpr LockRange serving_lock{2, 1};
/// Shared by everything that has the pool open read-only.
inline constexpr LockRange reader_lock{4, 1};

/// A reader pins a version by sharing the lock on this byte plus the version's number.
inline constexpr std::uint64_t first_pin_byte = 16;

constexpr LockRange pin_lock(Sequence first, Sequence last) { return {first_pin_byte + first, last - first + 1}; }

/// A coordinator holds one of these bytes from before any participant prepares until its decision is durable. If it
/// cannot tell whether that happened, it holds on until it is closed.
inline constexpr LockRange deciding_locks{std::uint64_t{1} << 52, std::uint64_t{1} << 52};

constexpr LockRange deciding_lock(std::uint64_t transaction) {
  return {deciding_locks.start + (transaction % deciding_locks.length), 1};
}

/// Appends the versions that other holders of the file have pinned. One system call if there are none.
void find_foreign_pins(File& file, std::vector<PinnedRange>& pins) {
  // The kernel names any one lock in a range, so the parts on either side of it are asked about in turn.
  std::vector<PinnedRange> unexplored;
  for (PinnedRange range{0, max_sequence};; range = unexplored.back(), unexplored.pop_back()) {
    if (const std::optional<LockRange> lock = file.find_lock(pin_lock(range.first, range.last))) {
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

}  // namespace modstore::internal
