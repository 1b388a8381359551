// Reading and writing the pieces of the control area. Every commit record and root word is written through here.

export module modstore.recovery:control_io;

import modstore.std;
import modstore.heap;

export namespace modstore::internal {

/// What the file holds at `offset`, or nothing if the device cannot read it.
template <class T>
std::optional<T> read_at(File& file, std::uint64_t offset) {
  T value{};
  return file.read(offset, std::as_writable_bytes(std::span(&value, 1))) ? std::optional(value) : std::nullopt;
}

using RecordRing = std::array<CommitRecord, ring_slots>;

// For these two, what the device cannot read counts as zeros, which are never intact.
std::uint64_t read_root_word_from(File& file) { return read_at<std::uint64_t>(file, root_word_offset).value_or(0); }
std::array<RecordRing, 2> read_rings(File& file) {
  const auto read = [&](std::uint64_t offset) { return read_at<RecordRing>(file, offset).value_or(RecordRing{}); };
  return {read(ring_offsets[0]), read(ring_offsets[1])};
}

/// Gives `record` its checksum, and calls `write(offset, bytes)` for each of its two copies.
template <class WriteCopy>
inline void write_record(CommitRecord& record, std::uint64_t seed, WriteCopy write) {
  record.checksum = record.expected_checksum(seed);
  for (std::size_t copy = 0; copy < ring_offsets.size(); ++copy) {
    write(record_offset(copy, record.sequence), std::as_bytes(std::span(&record, 1)));
  }
}

/// Has the root word vouch for commit `sequence`, which is durable. The next fence makes the seal durable too.
inline void seal(Medium& medium, Sequence sequence, std::uint64_t seed) {
  medium.store_word(root_word_offset, root_word_for(sequence, seed));
}

/// Commits `record`, whose nodes are durable, and seals it durably. Unlike an engine's commit this one may follow a
/// damaged one, so it must never be torn: each step is fenced before the next.
void commit_stepwise(Medium& medium, CommitRecord& record, std::uint64_t seed) {
  write_record(record, seed, [&](std::uint64_t offset, std::span<const std::byte> bytes) {
    medium.write(offset, bytes);
    medium.fence();
  });
  seal(medium, record.sequence, seed);
  medium.fence();
}

}  // namespace modstore::internal
