// Searching a whole pool for intact nodes, when the links that should lead to them are gone. Dead nodes stay intact
// until their space is reused, so what a scan finds may belong to any earlier version.

module modstore.check:scan;

import modstore.std;
import modstore.recovery;
import modstore.reports;
import :listing;
import :sectors;
import :seed;

namespace modstore::internal {

/// Calls `visit(ref, node)` for each intact node that starts in `extent`.
template <class Visit>
void scan_nodes(Sectors& sectors, Extent extent, Visit visit) {
  // The remains of an overwritten blob cost a checksum of its whole length. Only a crafted file has many.
  std::uint64_t allowance = 16 * sectors.reader().medium().size();
  for (std::uint64_t unit = extent.first; unit < extent.end(); ++unit) {
    const Node* node = shaped_node(sectors, unit);
    if (node == nullptr || node->size > allowance) continue;
    allowance -= node->size;
    const Ref ref = Ref::to_pool({unit, node->units()}, node->birth());
    if (sectors.load(ref) == nullptr) continue;
    visit(ref, *node);
    unit += node->units() - 1;
  }
}

/// What a scan finds of directories, past and present.
class DirectoryScan {
 public:
  /// A name and the head that it led to.
  struct Naming {
    Ref head;
    Sequence birth = 0;  ///< Of the directory's leaf.
  };

  DirectoryScan(Sectors& sectors, const Progress& progress) : sectors_(sectors) {
    const std::uint64_t units = sectors.reader().medium().size() / unit_size;
    std::uint64_t found = 0;
    scan_nodes(sectors, {0, units}, [&](Ref ref, const Node& node) {
      if (++found % 4096 == 0 && progress) progress("scanning", ref.offset(), units * unit_size);
      note(ref, node);
    });
  }

  /// The newest node of each directory that no other node, as new as it, links to. Null where there is none.
  [[nodiscard]] Roots newest_roots() const { return {newest_root(Role::containers), newest_root(Role::system)}; }
  [[nodiscard]] Sequence newest_birth() const { return newest_birth_; }
  /// For each name of a container, the newest intact head that it has led to.
  [[nodiscard]] const std::map<std::string, Naming>& names() const { return names_; }

 private:
  enum class Role : std::uint8_t { none, containers, system };

  struct Candidate {
    Ref ref;
    const Node* node;
    Role role;
  };

  void note(Ref ref, const Node& node) {
    newest_birth_ = std::max(newest_birth_, node.birth());
    if (node.kind() == NodeKind::head && !is_container(Head(ref, node))) kept_.insert(Head(ref, node).root().bits());
    const Role role = role_of(node, 0);
    if (role == Role::none) return;
    candidates_.push_back({ref, &node, role});
    if (role == Role::containers && node.kind() == NodeKind::leaf) note_names(node);
  }

  /// Only a directory's leaf links to heads. One intact descendant decides for a branch.
  Role role_of(const Node& node, std::size_t depth) {
    if (node.kind() != NodeKind::leaf && (node.kind() != NodeKind::trie_branch || depth == trie::max_depth))
      return Role::none;
    for (const Ref link : node.refs()) {
      const Node* shape = shaped_node(sectors_, link.unit());
      if (node.kind() == NodeKind::leaf && (shape == nullptr || shape->kind() != NodeKind::head)) continue;
      if (shape == nullptr || shape->kind() == NodeKind::blob || sectors_.load(link) == nullptr) continue;
      if (node.kind() != NodeKind::leaf) return role_of(*shape, depth + 1);
      return is_container(Head(link, *shape)) ? Role::containers : Role::system;
    }
    return Role::none;
  }

  void note_names(const Node& leaf) {
    const Cells cells(leaf);
    for (std::size_t cell = 0; cell + 1 < cells.count(); cell += directory::width) {
      const Node* blob = sectors_.load(cells.link(cell));
      if ((cells.linked(cell) && blob == nullptr) || !load_head(sectors_, cells.link(cell + 1))) continue;
      const Bytes name = blob != nullptr ? blob->payload_bytes() : cells.bytes(cell);
      Naming& naming = names_[std::string(name.substr(0, max_type_name))];
      if (leaf.birth() > naming.birth) naming = {cells.link(cell + 1), leaf.birth()};
    }
  }

  /// Of two born together, the one that no snapshot keeps is the later.
  [[nodiscard]] Ref newest_root(Role role) const {
    Sequence newest = 0;
    for (const Candidate& candidate : candidates_) {
      if (candidate.role == role) newest = std::max(newest, candidate.node->birth());
    }
    const auto competes = [&](const Candidate& candidate) {
      return candidate.role == role && candidate.node->birth() == newest;
    };
    std::set<std::uint64_t> children;
    for (const Candidate& candidate : candidates_) {
      if (!competes(candidate)) continue;
      for (const Ref link : candidate.node->refs()) children.insert(link.bits());
    }
    Ref root;
    for (const Candidate& candidate : candidates_) {
      if (!competes(candidate) || children.contains(candidate.ref.bits())) continue;
      if (!root || kept_.contains(root.bits())) root = candidate.ref;
    }
    return root;
  }

  Sectors& sectors_;
  std::vector<Candidate> candidates_;
  std::set<std::uint64_t> kept_;  // Directories that system entries link to.
  std::map<std::string, Naming> names_;
  Sequence newest_birth_ = 0;
};

/// The intact nodes that a saved census calls live and that no walk has reached: those that damage has cut off. Only
/// the topmost are listed.
std::vector<Ref> find_orphans(Sectors& sectors, const CommitRecord& record, const Bitmap& reached) {
  std::optional<Census> census = sectors.load(record.census) ? load_census(sectors.reader(), record) : std::nullopt;
  if (!census) return {};
  const std::uint64_t end = std::min(record.frontier, sectors.reader().medium().size() / unit_size);
  for (std::uint64_t index = 0; index * 64 < end; ++index) census->used.word(index) &= ~reached.word(index);

  std::vector<Ref> orphans;
  Bitmap linked(end);
  census->used.for_each_run(true, first_node_unit, end, [&](Extent run) {
    scan_nodes(sectors, run, [&](Ref ref, const Node& node) {
      if (node.kind() != NodeKind::blob && node.kind() != NodeKind::census) orphans.push_back(ref);
      for (const Ref link : node.refs()) {
        if (link.unit() < end) linked.set({link.unit(), 1});
      }
    });
  });
  std::erase_if(orphans, [&](Ref ref) { return linked.test(ref.unit()); });
  return orphans;
}

}  // namespace modstore::internal
