// Writing to a pool without an engine. Nodes go past the frontier only, so nothing that any version or reader uses, and
// nothing that damage may have cut off, is ever overwritten.

module modstore.check:appender;

import modstore.std;
import modstore.recovery;

namespace modstore::internal {

class Appender {
 public:
  /// `pool` is open for writing. What is appended is born in commit `birth`. `progress` is told how far the file is
  /// written.
  Appender(const Pool& pool, std::uint64_t frontier, Sequence birth, std::function<void(std::uint64_t)> progress = {})
      : pool_(pool), workspace_(pool.reader()), writer_(writer_for(birth, frontier)), progress_(std::move(progress)) {}

  [[nodiscard]] Workspace& workspace() { return workspace_; }
  [[nodiscard]] NodeWriter& writer() { return writer_; }

  /// Writes the shadows that `root` reaches, forgets every shadow, and returns the root's address. All that has been
  /// appended can then be read. Throws `no_space`.
  Ref place(Ref root) {
    if (root.is_shadow()) root = GraphCopier(pool_.reader(), writer_, [](Ref) { return true; }).copy(root);
    workspace_.reset();
    writer_.flush();
    pool_.medium().publish();
    return root;
  }

  /// Makes `roots` commit `sequence`, which none of their nodes was born in, and seals it. With `with_census` every
  /// node must be readable; the census is only a shortcut, and is left out where there is no room for it.
  void commit(const Roots& roots, Sequence sequence, bool with_census) {
    place({});
    CommitRecord record{.sequence = sequence, .roots = roots, .frontier = writer_.frontier()};
    if (with_census) add_census(record);
    record.size_steps = record.ceiling_steps = static_cast<std::uint32_t>(pool_.medium().size() / size_step);
    pool_.medium().fence();
    commit_stepwise(pool_.medium(), record, pool_.header().seed);
  }

 private:
  NodeWriter writer_for(Sequence birth, std::uint64_t frontier) {
    const auto write = [this](std::uint64_t offset, std::span<const std::byte> bytes) {
      make_room(offset + bytes.size());
      pool_.medium().write(offset, bytes);
      if (progress_) progress_(offset);
    };
    return {write, pool_.header().seed, birth, frontier};
  }

  /// Keeps the reserve for erasing free behind `end`, unless the disk is too full for that.
  void make_room(std::uint64_t end) {
    const std::uint64_t size = pool_.medium().size() / size_step * size_step;
    try {
      if (size < size_to_hold(end)) pool_.medium().grow(size_to_hold(end + (end / 8)), false);
    } catch (const Error& error) {
      if (error.code() != ErrorCode::no_space) throw;
      if (size < end) pool_.medium().grow(round_up(end, size_step), false);
    }
  }

  void add_census(CommitRecord& record) {
    Census census(pool_.reader());
    count_reachable(pool_.reader(), record.links(), census);
    if (census.damaged != 0 || find_prepared(pool_.reader(), record.roots)) return;
    std::vector<std::pair<Ref, std::uint64_t>> shared;
    census.shared.for_each([&](Ref node, std::uint64_t links) { shared.emplace_back(node, links); });
    writer_ = writer_for(record.sequence, record.frontier);
    try {
      record.census = place(save_census(workspace_, census.used, record.frontier, shared));
      record.digest = writer_.digest();
      record.frontier = writer_.frontier();
    } catch (const Error& error) {
      if (error.code() != ErrorCode::no_space) throw;
    }
  }

  const Pool& pool_;
  Workspace workspace_;
  NodeWriter writer_;
  std::function<void(std::uint64_t)> progress_;
};

}  // namespace modstore::internal
