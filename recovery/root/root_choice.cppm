// Which commit a pool stands at. This only reads; docs/format.md has the argument for each case.

export module modstore.recovery:root_choice;

import modstore.std;
import modstore.heap;
import :control_io;
import :digest;
import :pool;

export namespace modstore::internal {

/// A copy in DRAM of the root word and both rings, read in that order.
class ControlArea {
 public:
  explicit ControlArea(const Pool& pool)
      : seed_(pool.header().seed), root_word_(read_root_word_from(pool.file())), rings_(read_rings(pool.file())) {}

  [[nodiscard]] std::uint64_t root_word() const { return root_word_; }

  /// An intact copy of the record of `sequence`.
  [[nodiscard]] std::optional<CommitRecord> record(Sequence sequence) const {
    for (const RecordRing& ring : rings_) {
      const CommitRecord& record = ring[sequence % ring_slots];
      if (record.sequence == sequence && usable(record)) return record;
    }
    return std::nullopt;
  }

  /// The intact record with the highest number.
  [[nodiscard]] std::optional<CommitRecord> newest() const {
    std::optional<CommitRecord> newest;
    for (const RecordRing& ring : rings_) {
      for (const CommitRecord& slot : ring) {
        if (newest && slot.sequence <= newest->sequence) continue;
        if (const std::optional<CommitRecord> found = record(slot.sequence)) newest = found;
      }
    }
    return newest;
  }

  /// The commit that the root word seals, or nothing if the word is damaged.
  [[nodiscard]] std::optional<Sequence> sealed(Sequence near) const { return sealed_by(root_word_, near, seed_); }

  /// Whether both copies of the slot for `sequence` hold something that is neither blank nor a record.
  [[nodiscard]] bool garbled(Sequence sequence) const {
    return std::ranges::all_of(rings_, [&](const RecordRing& ring) {
      const CommitRecord& slot = ring[sequence % ring_slots];
      return (slot.sequence != 0 || slot.checksum != 0) && !usable(slot);
    });
  }

 private:
  [[nodiscard]] bool usable(const CommitRecord& record) const {
    const auto links = record.links();
    return record.intact(seed_) && record.sequence < max_sequence && record.pool_size() >= min_pool_size &&
           record.frontier >= first_node_unit && record.frontier <= record.pool_size() / unit_size &&
           std::ranges::none_of(links, &Ref::is_shadow);
  }

  std::uint64_t seed_;
  std::uint64_t root_word_;
  std::array<RecordRing, 2> rings_;
};

/// What became of the newest commit record.
enum class Verdict : std::uint8_t {
  sealed,     ///< The root word vouches for it.
  verified,   ///< Nothing vouches for it, but its nodes match its digest.
  discarded,  ///< It is torn, so it was never acknowledged. The pool stands at the commit before.
};

struct RootChoice {
  CommitRecord record;
  Verdict verdict = Verdict::sealed;

  /// Whether the last writer closed the pool, or never wrote to it.
  [[nodiscard]] bool clean() const { return verdict != Verdict::discarded && (record.census || record.sequence == 1); }
};

/// Throws `truncated` if the file is shorter than `record` says.
void require_length(const Pool& pool, const CommitRecord& record) {
  if (pool.medium().size() >= record.pool_size()) return;
  fail(ErrorCode::truncated, pool.path(),
       "the pool is truncated: it has " + std::to_string(pool.medium().size()) + " of " +
           std::to_string(record.pool_size()) + " bytes; run `modstore fsck` on the pool");
}

/// Chooses for a pool that no writer is changing. Damage to a sealed commit throws; it never causes a fall back.
RootChoice choose_root(const Pool& pool, const ControlArea& control) {
  const auto damaged = [&](const std::string& what) {
    return failure(ErrorCode::corruption, pool.path(), what + "; run `modstore fsck` on the pool");
  };
  const std::optional<CommitRecord> newest = control.newest();
  if (!newest) throw damaged("every commit record is damaged");
  const Sequence sequence = newest->sequence;
  const std::optional<Sequence> sealed = control.sealed(sequence);

  if (sealed && *sealed > sequence)
    throw damaged("both copies of the record of commit " + std::to_string(*sealed) + " are damaged");
  if (sealed == sequence) {
    require_length(pool, *newest);
    return {*newest, Verdict::sealed};
  }

  // A crash leaves the root word at most two commits behind. Otherwise it is damaged, and may have sealed anything.
  const bool crashed = sealed && *sealed + 2 >= sequence;
  if (!crashed && control.garbled(sequence + 1))
    throw damaged("the root word and the newest commit record are damaged");
  if (pool.medium().size() >= newest->pool_size() && digest_of(pool.reader(), *newest) == newest->digest) {
    return {*newest, Verdict::verified};
  }
  if (!crashed) {
    require_length(pool, *newest);
    throw damaged("the root word and commit " + std::to_string(sequence) + " are damaged");
  }

  const std::optional<CommitRecord> previous = control.record(sequence - 1);
  if (!previous) throw damaged("both copies of the record of commit " + std::to_string(sequence - 1) + " are damaged");
  require_length(pool, *previous);
  return {*previous, Verdict::discarded};
}

}  // namespace modstore::internal
