// How the writer hands durable versions to readers in its own process, and learns which ones they still hold.
// Neither side ever waits for the other.

export module modstore.commit:versions;

import modstore.std;
import modstore.heap;

export namespace modstore::internal {

struct Version {
  Sequence sequence = 0;
  Roots roots;
};

class Versions {
 public:
  static constexpr std::size_t max_pins = std::size_t{1} << 18;

  explicit Versions(const Version& first) { publish(first); }

  /// Only the committing thread calls this.
  inline void publish(const Version& version) {
    if constexpr (checks_invariants) invariant(version.sequence > current());
    Entry& entry = ring_[version.sequence % ring_.size()];
    entry.containers.store(version.roots.containers.bits(), std::memory_order_release);
    entry.system.store(version.roots.system.bits(), std::memory_order_release);
    current_.store(version.sequence, std::memory_order_release);
  }

  [[nodiscard]] inline Sequence current() const { return current_.load(std::memory_order_acquire); }

  /// Pins the newest version into `version`, and returns the slot to give to `unpin`; or nothing at `max_pins`.
  [[nodiscard]] inline std::optional<std::size_t> pin(Version& version) {
    thread_local std::size_t hint = 0;  // Threads soon settle on different slots, and so on different cache lines.
    Sequence sequence = current();
    if (hint >= slots_used_.load() || !claim(hint, sequence)) [[unlikely]] {
      const std::optional<std::size_t> found = claim_any(hint, sequence);
      if (!found) return std::nullopt;
      hint = *found;
    }
    // The pin counts only if the version was still the newest once the pin was in place.
    while (true) {
      const Entry& entry = ring_[sequence % ring_.size()];
      version = {sequence, {Ref::from_bits(entry.containers.load()), Ref::from_bits(entry.system.load())}};
      sequence = current_.load();
      if (sequence == version.sequence) return hint;
      slot(hint).store(sequence);
    }
  }

  inline void unpin(std::size_t index) {
    if constexpr (checks_invariants) invariant(slot(index).load() != 0);
    slot(index).store(0, std::memory_order_release);
  }

  /// Appends the pinned versions. A pin that this misses is on the version published last, or a newer one.
  void find_pins(std::vector<PinnedRange>& pins) {
    current_.fetch_add(0);  // Orders the last `publish` before the loads below.
    const std::size_t used = slots_used_.load();
    for (std::size_t index = 0; index < used; ++index) {
      if (const Sequence pinned = slot(index).load(); pinned != 0) pins.push_back({pinned, pinned});
    }
  }

 private:
  static constexpr std::size_t words_per_slot = unit_size / sizeof(std::uint64_t);
  static constexpr std::size_t max_probes = 256;
  static constexpr std::size_t first_slots = 64;

  struct Entry {
    std::atomic<std::uint64_t> containers;
    std::atomic<std::uint64_t> system;
  };

  static constexpr std::size_t block_of(std::size_t index) { return std::bit_width(index / first_slots) - 1; }

  [[nodiscard]] inline std::atomic_ref<std::uint64_t> slot(std::size_t index) const {
    if (index < first_slots) return std::atomic_ref(first_slots_[index * words_per_slot]);
    return std::atomic_ref((*more_slots_[block_of(index)])[(index - std::bit_floor(index)) * words_per_slot]);
  }

  inline bool claim(std::size_t index, Sequence sequence) {
    Sequence vacant = 0;
    return slot(index).load(std::memory_order_relaxed) == 0 && slot(index).compare_exchange_strong(vacant, sequence);
  }

  std::optional<std::size_t> claim_any(std::size_t start, Sequence sequence) {
    while (true) {
      std::size_t used = slots_used_.load();
      const std::size_t probes = used == max_pins ? used : std::min(used, max_probes);
      for (std::size_t probe = 1; probe <= probes; ++probe) {
        if (claim((start + probe) % used, sequence)) return (start + probe) % used;
      }
      if (used == max_pins) return std::nullopt;
      if (used >= first_slots && used == std::bit_floor(used)) add_slots(used);
      if (slots_used_.compare_exchange_strong(used, used + 1) && claim(used, sequence)) return used;
    }
  }

  void add_slots(std::size_t first) {
    const std::scoped_lock lock(adding_slots_);
    std::optional<SparseWords>& block = more_slots_[block_of(first)];
    if (!block) block.emplace(first * words_per_slot);
  }

  SparseWords first_slots_{first_slots * words_per_slot};
  // Each block doubles the slots, and is made before `slots_used_` reaches into it.
  std::array<std::optional<SparseWords>, std::countr_zero(max_pins / first_slots)> more_slots_;
  std::mutex adding_slots_;
  std::atomic<std::size_t> slots_used_ = 0;
  alignas(unit_size) std::atomic<Sequence> current_ = 0;
  std::array<Entry, 2> ring_{};
};

}  // namespace modstore::internal
