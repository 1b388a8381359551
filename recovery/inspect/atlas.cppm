// Which nodes of a version are intact, and what each link reaches.
//
// Charting walks and verifies each node once. After that, questions about who holds what follow only the links, and do
// not touch a node that has none, which most of a pool's nodes are.

module modstore.check:atlas;

import modstore.std;
import modstore.recovery;
import modstore.reports;
import :listing;
import :sectors;

namespace modstore::internal {

void add_damage(DamageList& list, Finding finding) {
  constexpr std::size_t max_findings = 20;
  const auto same = [&](const Finding& other) { return other.offset == finding.offset && other.what == finding.what; };
  if (std::ranges::any_of(list.findings, same)) return;
  list.more = list.findings.size() == max_findings;
  if (!list.more) list.findings.push_back(std::move(finding));
}

Finding finding_for(const Visitor::Damage& damage, const Owner& owner) {
  return {
      Problem::node, damage.ref.offset(), "a node is damaged: " + std::string(damage.why), Remedy::salvage, {owner}};
}

void add_node(TreeSize& tree, const Node& node, std::size_t depth) {
  ++tree.nodes;
  tree.bytes += node.units() * unit_size;
  if (node.kind() != NodeKind::blob) tree.depth = std::max<std::uint64_t>(tree.depth, depth);
}

class Atlas final : private CarefulVisitor {
 public:
  using Entries = std::map<std::string, Ref>;

  Atlas(Sectors& sectors, DamageList& damage, Progress progress)
      : CarefulVisitor(sectors),
        sectors_(sectors),
        damage_(damage),
        progress_(std::move(progress)),
        units_(units_for(sectors.reader().medium().size())),
        starts_(units_),
        linkless_(units_) {}

  [[nodiscard]] std::uint64_t units() const { return units_; }
  /// The unit after the last charted node.
  [[nodiscard]] std::uint64_t end() const { return end_; }

  /// Charts a directory's own nodes. The entries returned are those in nodes that were not charted before.
  Entries chart_directory(Ref root, Owner owner) {
    begin(std::move(owner), false);
    walk_directory(sectors_.reader(), root, *this);
    return std::move(entries_);
  }

  TreeSize chart_container(Ref head, const std::string& name) {
    begin({.container = name}, true);
    walk(sectors_.reader(), head, *this);
    return tree_;
  }

  /// Charts an entry of the system directory, and all that it leads to.
  void chart_system_entry(Ref head, const std::string& name) {
    std::vector<std::pair<Ref, Owner>> pending = {{head, {.system_entry = name}}};
    while (!pending.empty()) {
      auto [next, owner] = std::move(pending.back());
      pending.pop_back();
      begin(std::move(owner), false);
      walk(sectors_.reader(), next, *this);
      for (const auto& [entry, link] : entries_) pending.push_back({link, {name, entry}});
    }
  }

  /// Adds the units that `root` reaches, but none under a node that is there already.
  void reach(Ref root, Bitmap& reached) const {
    walk_links({&root, 1}, [&](Ref ref) -> LinkSpan {
      if (ref.unit() < units_ && reached.test(ref.unit())) return {};
      const std::optional<Place> place = find(ref);
      if (!place) return {};
      reached.set(place->extent);
      return place->links;
    });
  }

  /// What one root after another reaches. Moving on takes time in proportion to the difference between the two.
  class Window {
   public:
    explicit Window(const Atlas& atlas) : atlas_(atlas), inside_(atlas.units_) {}

    /// Calls `change(extent, true)` for each node that comes into reach, and with false for each that goes out of it.
    template <class Change>
    void move_to(Ref root, Change change) {
      if (!is_incremental()) start_afresh();
      for (const bool adds : {true, false}) {
        const Ref from = adds ? root : root_;
        walk_links({&from, 1}, [&](Ref ref) -> LinkSpan {
          const std::optional<Place> place = atlas_.find(ref);
          if (!place) damaged_ += adds ? 1 : -1;
          if (!place || !count(ref.unit(), adds)) return {};
          change(place->extent, adds);
          return place->links;
        });
      }
      root_ = root;
    }

    /// Whether `move_to` goes on from the last root. In a damaged pool it starts from nothing each time.
    [[nodiscard]] bool is_incremental() const { return atlas_.damage_.findings.empty(); }
    [[nodiscard]] bool reaches(Extent node) const { return inside_.test(node.first); }
    [[nodiscard]] bool meets_damage() const { return damaged_ != 0; }

   private:
    /// Links that disagree about a node, or that form a cycle, cannot be taken back one by one.
    void start_afresh() {
      inside_.clear({0, atlas_.end_});
      extra_links_ = {};
      root_ = {};
      damaged_ = 0;
    }

    /// True for a node's first link or its last.
    bool count(std::uint64_t unit, bool adds) {
      const Ref key = Ref::to_pool({unit, 1}, 0);
      if (adds && inside_.test(unit)) {
        ++extra_links_[key];
      } else if (std::uint64_t* extra = adds ? nullptr : extra_links_.find(key)) {
        if (--*extra == 0) extra_links_.erase(key);
      } else {
        inside_.word(unit / 64) ^= std::uint64_t{1} << unit % 64;
        return true;
      }
      return false;
    }

    const Atlas& atlas_;
    Ref root_;
    Bitmap inside_;
    RefMap<std::uint64_t> extra_links_;
    std::int64_t damaged_ = 0;
  };

 private:
  struct Place {
    Extent extent;
    std::span<const Ref> links;
    bool links_to_blobs = false;
  };

  void begin(Owner owner, bool measures) {
    owner_ = std::move(owner);
    measures_ = measures;
    tree_ = {};
    entries_.clear();
  }

  [[nodiscard]] bool starts_node(Ref ref) const { return ref.unit() < units_ && starts_.test(ref.unit()); }

  [[nodiscard]] const Node* charted(Ref ref) const { return starts_node(ref) ? sectors_.named(ref) : nullptr; }

  [[nodiscard]] std::optional<Place> find(Ref ref) const {
    const Extent hinted{ref.unit(), ref.length_hint()};
    if (starts_node(ref) && linkless_.test(ref.unit()) && hinted.end() <= end_) return Place{hinted};
    const Node* node = charted(ref);
    if (node == nullptr) return std::nullopt;
    return Place{{ref.unit(), node->units()}, node->refs(), node->kind() == NodeKind::leaf};
  }

  /// Adds a subtree that was charted for an earlier container.
  void measure(Ref root, std::size_t root_depth) {
    std::vector<std::pair<Ref, std::size_t>> pending = {{root, root_depth}};
    while (!pending.empty()) {
      const auto [ref, depth] = pending.back();
      pending.pop_back();
      if (!ref) continue;
      const std::optional<Place> place = find(ref);
      // No container is larger than the pool, so this also ends a cycle.
      if (!place || tree_.bytes > units_ * unit_size) {
        tree_.damaged = true;
        continue;
      }
      ++tree_.nodes;
      tree_.bytes += place->extent.bytes();
      tree_.depth = std::max<std::uint64_t>(tree_.depth, depth);
      for (const Ref link : place->links) pending.emplace_back(link, place->links_to_blobs ? depth : depth + 1);
    }
  }

  bool is_intact(Ref ref) override { return charted(ref) != nullptr; }

  bool node(Ref ref, const Node& node, std::size_t depth) override {
    if (starts_node(ref)) {
      if (measures_) measure(ref, node.kind() == NodeKind::blob ? 0 : depth);
      return false;
    }
    starts_.set({ref.unit(), 1});
    end_ = std::max(end_, ref.unit() + node.units());
    if (node.ref_count() == 0 && node.units() == ref.length_hint()) linkless_.set({ref.unit(), 1});
    for (const Ref link : node.refs()) sectors_.reader().prefetch<1>(link);
    add_node(tree_, node, depth);
    charted_bytes_ += node.units() * unit_size;
    if (++charted_nodes_ % 4096 == 0 && progress_) progress_("reading", charted_bytes_, units_ * unit_size);
    return true;
  }

  void element(const Element& element) override {
    if (element.head) entries_.emplace(element.key, element.head);
  }

  void damage(const Damage& damage) override {
    tree_.damaged = true;
    add_damage(damage_, finding_for(damage, owner_));
  }

  Sectors& sectors_;
  DamageList& damage_;
  Progress progress_;
  std::uint64_t units_;
  Bitmap starts_;
  Bitmap linkless_;  // Nodes that a link says all about: they have none of their own, and it holds their length.
  std::uint64_t end_ = 0;
  std::uint64_t charted_nodes_ = 0;
  std::uint64_t charted_bytes_ = 0;

  // Of the walk under way:
  Owner owner_;
  bool measures_ = false;
  TreeSize tree_;
  Entries entries_;
};

}  // namespace modstore::internal
