// What the holder of the writer's lock does before its first commit: make the chosen root durable and sealed.
//
// What can be read is not always what the medium holds. A killed process leaves lines unflushed, and a failed
// fdatasync leaves pages that look clean but never reached the disk. So whatever the choice rests on is written again.

export module modstore.recovery:reseal;

import modstore.std;
import modstore.heap;
import :control_io;
import :digest;
import :pool;
import :root_choice;

namespace modstore::internal {

/// Copies each node of `record` to DRAM, verifies the copy and writes it back. False if they no longer match the
/// digest.
bool rewrite_nodes(const Pool& pool, const CommitRecord& record) {
  Medium& medium = pool.medium();
  std::vector<std::uint64_t> copy;
  const auto fetch = [&](Ref ref) -> const Node* {
    Node header{};
    std::memcpy(&header, medium.base() + ref.offset(), sizeof header);
    if (header.size < sizeof header || header.size > medium.size() - ref.offset()) return nullptr;
    copy.resize((header.size / sizeof(std::uint64_t)) + 1);
    std::memcpy(copy.data(), medium.base() + ref.offset(), header.size);
    const auto* node = reinterpret_cast<const Node*>(copy.data());
    if (node->size != header.size || !pool.reader().flaw(*node, ref).empty()) return nullptr;
    medium.write(ref.offset(), std::as_bytes(std::span(copy)).first(node->size));
    return node;
  };
  const bool matches = digest_of(pool.reader(), record, fetch) == record.digest;
  medium.publish();
  return matches;
}

/// Writes both rings with the intact records up to `chosen`, and voids every other slot.
void rewrite_rings(Medium& medium, const ControlArea& control, Sequence chosen) {
  RecordRing ring{};
  for (Sequence sequence = chosen; sequence > 0 && sequence + ring_slots > chosen; --sequence) {
    ring[sequence % ring_slots] = control.record(sequence).value_or(CommitRecord{});
  }
  for (const std::uint64_t offset : ring_offsets) medium.write(offset, std::as_bytes(std::span(ring)));
}

/// Chooses the root and seals it durably. Safe to interrupt at any point.
export RootChoice recover(const Pool& pool) {
  Medium& medium = pool.medium();
  // The page cache may drop unsynced pages between choosing and copying. Then the choice is made again.
  for (int attempt = 0; attempt < 3; ++attempt) {
    const ControlArea control(pool);
    const RootChoice choice = choose_root(pool, control);
    if (pool.created() && choice.record.sequence == 1 && choice.verdict == Verdict::sealed) return choice;
    pool.file().sync_name(pool.path());
    if (medium.size() > choice.record.pool_size()) pool.file().sync();  // Growth was cut short.
    if (choice.record.sequence == 1) {  // So may have been the last write of a creation in place.
      medium.write(header_offsets[0], std::as_bytes(std::span(&pool.header(), 1)));
    }
    if (choice.verdict == Verdict::verified && !rewrite_nodes(pool, choice.record)) continue;
    rewrite_rings(medium, control, choice.record.sequence);
    if (choice.verdict == Verdict::verified) {
      medium.fence();
    } else {
      medium.publish();
    }
    seal(medium, choice.record.sequence, pool.header().seed);
    medium.fence();
    return choice;
  }
  fail(ErrorCode::io, pool.path(), "the last commit reads differently each time; check the device");
}

}  // namespace modstore::internal
