// The one place where kinds of containers and of nodes are registered.
module;
#include <array>
#include <cstddef>
#include <string_view>

export module modstore.containers:kinds;

import modstore.heap;
import :cells;
import :head;
import :radix;
import :trail;
import :trie;

export namespace modstore::internal {

/// What code that serves every kind of container needs to know of one.
struct KindTraits {
  ContainerKind kind;
  std::string_view name;
  bool has_keys;
  bool has_values;
  /// Whether the fields of a head agree with each other.
  bool (*well_formed_head)(const Head&);
  /// Moves a trail to the next leaf, or to the first if it is on none. Null for what has no elements.
  void (*next_leaf)(Trail&, const Head&);
};

inline constexpr auto any_head = [](const Head&) { return true; };

inline constexpr std::array<KindTraits, 9> container_kinds = {{
    {ContainerKind::map, "map", true, true, trie::well_formed_head, trie::next_leaf},
    {ContainerKind::set, "set", true, false, trie::well_formed_head, trie::next_leaf},
    {ContainerKind::stack, "stack", false, true, radix::well_formed_head, radix::next_leaf_down},
    {ContainerKind::queue, "queue", false, true, radix::well_formed_head, radix::next_leaf},
    {ContainerKind::vector, "vector", false, true, radix::well_formed_head, radix::next_leaf},
    {ContainerKind::ordered_map, "ordered_map", true, true, trie::well_formed_head, trie::next_leaf},
    {ContainerKind::snapshot, "snapshot", false, false, any_head, nullptr},
    {ContainerKind::prepared, "prepared", false, false, any_head, nullptr},
    {ContainerKind::decision, "decision", false, false, any_head, nullptr},
}};

/// Null for a number that is no kind, which no well-formed head has.
inline const KindTraits* traits_of(ContainerKind kind) {
  for (const KindTraits& traits : container_kinds) {
    if (traits.kind == kind) return &traits;
  }
  return nullptr;
}

std::string_view kind_name(ContainerKind kind) {
  const KindTraits* traits = traits_of(kind);
  return traits != nullptr ? traits->name : "unknown";
}

/// The `ShapeCheck` for every kind of node.
bool well_formed(const Node& node) {
  switch (node.kind()) {
    case NodeKind::blob:
    case NodeKind::census:
      return node.ref_count() == 0;
    case NodeKind::head: {
      if (!Head::well_formed(node)) return false;
      const Head head({}, node);
      const KindTraits* traits = traits_of(head.kind());
      return traits != nullptr && traits->well_formed_head(head);
    }
    case NodeKind::leaf:
      return Cells::well_formed(node);
    case NodeKind::trie_branch:
      return trie::well_formed_branch(node);
    case NodeKind::radix_branch:
      return radix::well_formed_branch(node);
    case NodeKind::tree_branch:
      return false;
  }
  return false;
}

}  // namespace modstore::internal
