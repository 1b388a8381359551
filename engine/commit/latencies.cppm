// How long commits have taken, in steps of about a fifth.

export module modstore.commit:latencies;

import modstore.std;

export namespace modstore::internal {

/// One thread at a time adds, and any may read.
class Latencies {
 public:
  void add(std::chrono::nanoseconds time) {
    const auto count = static_cast<std::uint64_t>(std::clamp<std::int64_t>(time.count(), steps, longest));
    const std::uint64_t shift = std::bit_width(count) - std::bit_width(steps);
    counts_[(shift * steps) + (count >> shift) - steps].fetch_add(1, std::memory_order_relaxed);
  }

  /// A time that `percent` of them did not exceed; 0 if there are none.
  [[nodiscard]] std::chrono::nanoseconds percentile(std::uint64_t percent) const {
    std::uint64_t total = 0;
    for (const auto& count : counts_) total += count.load(std::memory_order_relaxed);
    std::uint64_t passed = 0;
    for (std::size_t index = 0; total != 0 && index < counts_.size(); ++index) {
      passed += counts_[index].load(std::memory_order_relaxed);
      if (100 * passed >= percent * total)
        return std::chrono::nanoseconds((steps + (index % steps) + 1) << (index / steps));
    }
    return {};
  }

 private:
  static constexpr std::uint64_t steps = 4;  // From one power of two to the next.
  static constexpr std::size_t doublings = 36;
  static constexpr std::int64_t longest = (steps << doublings) - 1;

  std::array<std::atomic<std::uint64_t>, steps * doublings> counts_{};
};

}  // namespace modstore::internal
