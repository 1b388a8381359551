// How the writer hands durable versions to readers in its own process, and learns which ones they still hold.
// A reader takes a slot, and then neither side waits for the other. Pins beyond the slots are counted under a mutex.
module;
#include "modules/format/thread_annotations.hpp"

export module modstore.commit:versions;

import modstore.std;
import modstore.heap;

export namespace modstore::internal {

struct Version {
  Sequence sequence = 0;
  Roots roots;
};

/// How long a pin may last. Each kind has slots of its own, so that many snapshots do not slow single reads.
enum class Hold : std::uint8_t { one_call, snapshot };

class Versions {
 public:
  /// Null for a pin that is counted instead.
  using Slot = std::atomic<Sequence>*;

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

  /// Pins the newest version into `version`, and returns the slot that holds the pin, if one does.
  [[nodiscard, gnu::always_inline]] inline Slot pin(Version& version, Hold hold) {
    Slots& slots = slots_[static_cast<std::size_t>(hold)];
    const std::size_t index = hint();
    const Sequence sequence = current();
    if (index >= slots.used.load() || !slots.claim(index, sequence)) [[unlikely]] {
      const auto [slot, pinned] = pin_elsewhere(slots);
      version = pinned;
      return slot;
    }
    std::atomic<Sequence>& slot = slots.all[index].pinned;
    if (!read(sequence, version)) [[unlikely]]
      version = move_on(slot);
    return &slot;
  }

  static inline void unpin_slot(Slot slot) { slot->store(0, std::memory_order_release); }

  void unpin_by_count(Sequence sequence) {
    const MutexLock held(mutex_);
    const auto entry = counted_.find(sequence);
    if (--entry->second == 0) counted_.erase(entry);
  }

  /// Appends the pinned versions. A pin that this misses is on the version published last, or a newer one.
  void find_pins(std::vector<PinnedRange>& pins) {
    current_.fetch_add(0);  // Orders the last `publish` before the loads below.
    for_each_slot([&](Sequence pinned) { pins.push_back({pinned, pinned}); });
    const MutexLock held(mutex_);
    for (const auto& entry : counted_) pins.push_back({entry.first, entry.first});
  }

  [[nodiscard]] bool is_pinned(Sequence sequence) {
    bool found = false;
    for_each_slot([&](Sequence pinned) { found |= pinned == sequence; });
    const MutexLock held(mutex_);
    return found || counted_.contains(sequence);
  }

 private:
  struct Entry {
    std::atomic<std::uint64_t> containers;
    std::atomic<std::uint64_t> system;
  };

  struct Slots {
    struct alignas(unit_size) Line {
      std::atomic<Sequence> pinned = 0;
    };

    inline bool claim(std::size_t index, Sequence sequence) {
      std::atomic<Sequence>& slot = all[index].pinned;
      Sequence vacant = 0;
      return slot.load(std::memory_order_relaxed) == 0 && slot.compare_exchange_strong(vacant, sequence);
    }

    std::optional<std::size_t> claim_any(Sequence sequence) {
      for (std::size_t index = 0; index < all.size(); ++index) {
        if (std::size_t count = index; used.load() == index) used.compare_exchange_strong(count, index + 1);
        if (claim(index, sequence)) return index;
      }
      return std::nullopt;
    }

    std::array<Line, 64> all;
    std::atomic<std::size_t> used = 0;
  };

  /// For a caller that has pinned `sequence`. The pin counts only if that was still the newest once it was in place.
  inline bool read(Sequence sequence, Version& version) const {
    const Entry& entry = ring_[sequence % ring_.size()];
    version = {sequence, {Ref::from_bits(entry.containers.load()), Ref::from_bits(entry.system.load())}};
    return current_.load() == sequence;
  }

  /// Threads soon settle on different slots, and so on different cache lines.
  static inline std::size_t& hint() {
    thread_local std::size_t index = 0;
    return index;
  }

  /// Has `slot` pin the newest version.
  [[gnu::noinline]] Version move_on(std::atomic<Sequence>& slot) const {
    for (Version version;;) {
      const Sequence sequence = current();
      slot.store(sequence);
      if (read(sequence, version)) return version;
    }
  }

  [[gnu::noinline]] std::pair<Slot, Version> pin_elsewhere(Slots& slots) {
    if (const std::optional<std::size_t> found = slots.claim_any(current())) {
      std::atomic<Sequence>& slot = slots.all[hint() = *found].pinned;
      return {&slot, move_on(slot)};
    }
    const MutexLock held(mutex_);
    Version version;
    while (!read(current_.load(), version)) continue;
    ++counted_[version.sequence];
    return {nullptr, version};
  }

  template <class Visit>
  void for_each_slot(Visit visit) const {
    for (const Slots& slots : slots_) {
      for (const Slots::Line& line : std::span(slots.all).first(slots.used.load())) {
        if (const Sequence pinned = line.pinned.load(); pinned != 0) visit(pinned);
      }
    }
  }

  std::array<Slots, 2> slots_;
  alignas(unit_size) std::atomic<Sequence> current_ = 0;
  std::array<Entry, 2> ring_{};
  alignas(unit_size) Mutex mutex_;
  std::map<Sequence, std::size_t> counted_ GUARDED_BY(mutex_);
};

}  // namespace modstore::internal
