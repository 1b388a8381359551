// Reading what can be read of a directory or a container, for those who need the contents and not the findings.

module modstore.check:listing;

import modstore.std;
import modstore.recovery;
import :sectors;

namespace modstore::internal {

/// A visitor that stays off bad sectors.
class CarefulVisitor : public Visitor {
 public:
  explicit CarefulVisitor(Sectors& sectors) : sectors_(sectors) {}
  bool may_load(Ref ref) final { return sectors_.readable(ref); }

 private:
  Sectors& sectors_;
};

struct Listing {
  std::map<std::string, Ref> entries;
  bool complete = true;
};

Listing list_directory(Sectors& sectors, Ref root) {
  struct Lister final : CarefulVisitor {
    using CarefulVisitor::CarefulVisitor;
    void element(const Element& element) override { listing.entries.emplace(element.key, element.head); }
    void damage(const Damage&) override { listing.complete = false; }
    Listing listing;
  } lister(sectors);
  walk_directory(sectors.reader(), root, lister);
  return std::move(lister.listing);
}

/// The head that `ref` names, if it is one and intact.
std::optional<Head> load_head(Sectors& sectors, Ref ref) {
  const Node* node = sectors.load(ref);
  if (node == nullptr || node->kind() != NodeKind::head) return std::nullopt;
  return Head(ref, *node);
}

bool is_container(const Head& head) { return traits_of(head.kind())->structure != nullptr; }

}  // namespace modstore::internal
