// Writing to a pool without an engine. Nodes go past the frontier only, so nothing that any version or reader uses, and
// nothing that damage may have cut off, is ever overwritten.

module modstore.check:appender;

import modstore.std;
import modstore.recovery;

namespace modstore::internal {

class Appender {
 public:
  /// `pool` is open for writing. What is placed is born in commit `birth`.
  Appender(const Pool& pool, std::uint64_t frontier, Sequence birth)
      : pool_(pool),
        workspace_(pool.reader()),
        allocator_(pool.medium(), frontier, 0),
        placer_(pool.medium(), pool.reader()),
        birth_(birth) {}

  [[nodiscard]] Workspace& workspace() { return workspace_; }

  /// Writes the shadows that `root` reaches, forgets every shadow, and returns the root's address. The nodes can be
  /// read after `Medium::publish`. Throws `no_space`.
  Ref place(Ref root) {
    if (!placer_.allocate({&root, 1}, birth_, allocator_, Demand::only_removes)) throw allocator_.full(Demand::adds);
    last_digest_ = placer_.write(birth_);
    const Ref placed = Placer::resolve(root);
    workspace_.reset();
    return placed;
  }

  /// Makes `roots` commit `sequence`, which none of their nodes was born in, and seals it. With `with_census` every
  /// node must be readable; the census is only a shortcut, and is left out where there is no room for it.
  void commit(const Roots& roots, Sequence sequence, bool with_census) {
    Medium& medium = pool_.medium();
    medium.publish();
    birth_ = sequence;
    CommitRecord record{.sequence = sequence, .roots = roots, .census = with_census ? place_census(roots) : Ref{}};
    record.digest = record.census ? last_digest_ : 0;
    record.size_steps = record.ceiling_steps = static_cast<std::uint32_t>(allocator_.pool_size() / size_step);
    record.frontier = allocator_.space().frontier();
    record.checksum = record.expected_checksum(pool_.header().seed);
    medium.fence();  // Unlike the engine's commits this one may follow a damaged commit, so it must never be torn.
    for (std::size_t copy = 0; copy < ring_offsets.size(); ++copy) {
      medium.write(record_offset(copy, sequence), std::as_bytes(std::span(&record, 1)));
      medium.fence();
    }
    medium.store_word(root_word_offset, root_word_for(sequence, pool_.header().seed));
    medium.fence();
  }

 private:
  Ref place_census(const Roots& roots) {
    Census census(pool_.reader());
    count_reachable(pool_.reader(), std::array{roots.containers, roots.system}, census);
    if (census.damaged != 0 || find_prepared(pool_.reader(), roots)) return {};
    std::vector<std::pair<Ref, std::uint64_t>> shared;
    census.shared.for_each([&](Ref node, std::uint64_t links) { shared.emplace_back(node, links); });
    try {
      return place(save_census(workspace_, census.used, allocator_.space().frontier(), shared));
    } catch (const Error& error) {
      if (error.code() != ErrorCode::no_space) throw;
      return {};
    }
  }

  const Pool& pool_;
  Workspace workspace_;
  Allocator allocator_;
  Placer placer_;
  Sequence birth_;
  std::uint64_t last_digest_ = 0;
};

}  // namespace modstore::internal
