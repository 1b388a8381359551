// The space that readers of older versions hold, as seen from outside the writer.
//
// A lock gives only a version's number. While its record is in the ring, the version is walked from there. After that
// its roots are searched for: they are pinned, so they still lie intact outside the current version, and they are the
// newest directory nodes that are no newer than the version. That misleads only where a version went back to an older
// directory, or had none, so the result is called an estimate.

module modstore.check:pinned;

import modstore.std;
import modstore.recovery;
import modstore.reports;
import :node_copy;
import :sectors;

namespace modstore::internal {

Users find_users(File& file) {
  constexpr std::size_t max_versions = 1024;
  Users users{.writer = file.find_lock(writer_lock).has_value(), .readers = file.find_lock(reader_lock).has_value()};
  std::vector<PinnedRange> pins;
  ForeignPins(file).find(pins, 0, true);
  std::ranges::sort(pins, {}, &PinnedRange::first);
  for (const PinnedRange& pin : pins) {
    // A reader that is choosing its version holds every later one for a moment.
    const Sequence last = pin.last == max_sequence ? pin.first : pin.last;
    for (Sequence version = std::max<Sequence>(pin.first, 1);
         version <= last && users.pinned_versions.size() < max_versions; ++version) {
      users.pinned_versions.push_back(version);
    }
  }
  return users;
}

class PinnedSpace {
 public:
  /// `used` has the units of `current`.
  PinnedSpace(Sectors& sectors, const CommitRecord& current, const Bitmap& used, std::uint64_t units)
      : copy_(sectors), current_(current), used_(used), end_(std::min(units, current.frontier)) {}

  /// Adds the units that only `versions` hold to `pinned`. False if that took an estimate.
  bool find(const std::vector<Sequence>& versions, const ControlArea& control, Bitmap& pinned) {
    std::vector<Ref> roots;
    for (const Sequence version : versions) {
      if (version >= current_.sequence) break;
      if (const std::optional<CommitRecord> record = control.record(version)) {
        roots.insert(roots.end(), {record->roots.containers, record->roots.system});
      } else {
        sought_[version] = {};
      }
    }
    if (!sought_.empty()) search(roots);
    walk_links(roots, [&](Ref ref) -> LinkSpan {
      if (ref.unit() >= end_ || used_.test(ref.unit()) || pinned.test(ref.unit())) return {};
      if (!copy_.follow(ref) || copy_.extent().end() > end_) return {};
      pinned.set(copy_.extent());
      return copy_.node().refs();
    });
    return sought_.empty();
  }

 private:
  /// The directory nodes of the latest commit so far. The root is one of them, and reaches the others.
  struct Newest {
    Sequence birth = 0;
    std::vector<Ref> nodes;
  };
  /// For the directory of containers, and for the system directory.
  using Candidates = std::array<Newest, 2>;

  void search(std::vector<Ref>& roots) {
    for (const Ref root : {current_.roots.containers, current_.roots.system}) {
      if (root) consider(root.unit());
    }
    used_.for_each_run(false, first_node_unit, end_, [&](Extent gap) {
      for (std::uint64_t unit = gap.first; unit < gap.end(); ++unit) consider(unit);
    });
    for (const auto& entry : sought_) {
      for (const Newest& newest : entry.second) roots.insert(roots.end(), newest.nodes.begin(), newest.nodes.end());
    }
  }

  /// A node is offered only to the first version that is not older. A later one that is offered none has the same root.
  void consider(std::uint64_t unit) {
    if (!copy_.peek(unit)) return;
    const Node header = copy_.node();
    if (header.ref_count() == 0 || (header.kind() != NodeKind::leaf && header.kind() != NodeKind::trie_branch)) return;
    const auto version = sought_.lower_bound(header.birth());
    if (version == sought_.end() || !copy_.complete().empty()) return;
    const Ref ref = copy_.ref();
    const std::optional<ContainerKind> kind = kind_of_entries();
    if (!kind) return;
    Newest& newest = version->second[traits_of(*kind)->structure != nullptr ? 0 : 1];
    if (header.birth() > newest.birth) newest = {header.birth(), {}};
    if (header.birth() == newest.birth) newest.nodes.push_back(ref);
  }

  /// Goes down from the copied node. Only a directory's links end at a head.
  std::optional<ContainerKind> kind_of_entries() {
    for (std::size_t depth = 0; depth <= trie::max_depth; ++depth) {
      Ref last;
      for (const Ref link : copy_.node().refs()) last = link ? link : last;
      // A look at the header spares reading a blob.
      if (!last || !copy_.peek(last.unit()) || copy_.node().kind() == NodeKind::blob || !copy_.follow(last)) break;
      if (copy_.node().kind() == NodeKind::head) return Head(last, copy_.node()).kind();
    }
    return std::nullopt;
  }

  NodeCopy copy_;
  CommitRecord current_;
  const Bitmap& used_;
  std::uint64_t end_;
  std::map<Sequence, Candidates> sought_;
};

}  // namespace modstore::internal
