// The radix tree behind stacks, queues and vectors: its layout, and reading it.
//
// Element i is at position `first` + i. The leaf of the last position is the head's tail; those before it are full and
// hang from the root, under `levels` branches that are only links. A link to no live position is null or missing.
// Cells before `first` in the front leaf are dead, and have no blobs.

export module modstore.containers:radix;

import modstore.std;
import modstore.heap;
import :cells;
import :head;
import :piece;
import :trail;

export namespace modstore::internal::radix {

inline constexpr std::size_t leaf_bits = 5;
inline constexpr std::size_t branch_bits = 5;
inline constexpr std::size_t leaf_size = std::size_t{1} << leaf_bits;
inline constexpr std::size_t fanout = std::size_t{1} << branch_bits;
inline constexpr std::size_t max_height = 50 / branch_bits;

inline constexpr Flaw wrong_count = "it holds the wrong number of elements";

/// How many positions a subtree covers. A leaf's height is 0.
constexpr std::uint64_t span_of(std::size_t height) { return std::uint64_t{leaf_size} << (branch_bits * height); }
constexpr std::size_t slot_of(std::uint64_t position, std::size_t height) {
  return position >> (leaf_bits + (branch_bits * (height - 1))) & (fanout - 1);
}
constexpr std::uint64_t leaf_start(std::uint64_t position) { return position & ~std::uint64_t{leaf_size - 1}; }

inline std::uint64_t end_of(const Head& head) { return head.first() + head.size(); }
/// The tail's first position, in a sequence that is not empty.
inline std::uint64_t tail_start(const Head& head) { return leaf_start(end_of(head) - 1); }

bool well_formed_branch(const Node& node) {
  return node.payload_size() == 0 && node.ref_count() > 0 && node.ref_count() <= fanout;
}

bool well_formed_head(const Head& head) {
  if (head.size() == 0) return !head.root() && !head.tail() && head.first() == 0 && head.levels() == 0;
  if (head.levels() >= max_height || std::max(head.first(), head.size()) > span_of(max_height) || !head.tail())
    return false;
  if (!head.root()) return tail_start(head) == 0 && head.levels() == 0;
  return head.first() < tail_start(head) && tail_start(head) <= span_of(head.levels());
}

[[gnu::always_inline]] inline Cells load_leaf(const Reader& reader, Ref ref, std::size_t count) {
  const Cells leaf(reader.load(ref, NodeKind::leaf));
  if (leaf.count() != count) [[unlikely]]
    reader.damaged(ref, wrong_count);
  return leaf;
}

[[gnu::always_inline]] inline Cells load_tail(const Reader& reader, const Head& head) {
  return load_leaf(reader, head.tail(), end_of(head) - tail_start(head));
}

/// The link in `slot` of `branch`, which `ref` names, where live positions lie.
inline Ref child(const Reader& reader, Ref ref, const Node& branch, std::size_t slot) {
  if (slot >= branch.ref_count() || !branch.refs()[slot]) [[unlikely]]
    reader.damaged(ref, missing_link);
  return branch.refs()[slot];
}

/// The link to the leaf of a live position, which is asked for but not waited for.
[[gnu::always_inline]] inline Ref approach(const Reader& reader, const Head& head, std::uint64_t position) {
  if (position >= tail_start(head)) return head.tail();
  Ref ref = head.root();
  for (std::size_t height = head.levels(); height > 0; --height) {
    ref = child(reader, ref, reader.load(ref, NodeKind::radix_branch), slot_of(position, height));
  }
  reader.prefetch<4>(ref);
  return ref;
}

/// `ref` is from `approach`.
[[gnu::always_inline]] inline Cells load_leaf_at(const Reader& reader, const Head& head, std::uint64_t position,
                                                 Ref ref) {
  return load_leaf(reader, ref, std::min<std::uint64_t>(end_of(head) - leaf_start(position), leaf_size));
}

/// The leaf of a live position.
[[gnu::always_inline]] inline Cells leaf_at(const Reader& reader, const Head& head, std::uint64_t position) {
  return load_leaf_at(reader, head, position, approach(reader, head, position));
}

/// Stands `trail` on element `index`, to go on by `step`: 1 or -1. An index out of range ends it.
inline void stand_at(Trail& trail, const Head& head, std::uint64_t index, std::int32_t step) {
  if (index >= head.size()) {
    trail.leaf = {};
    return;
  }
  const std::uint64_t position = head.first() + index;
  trail.leaf = leaf_at(*trail.reader, head, position);
  trail.cell = static_cast<std::int32_t>(position % leaf_size);
  trail.base = static_cast<std::int64_t>(index) - trail.cell;
  trail.step = step;
  trail.stop = static_cast<std::int32_t>(step > 0 ? trail.leaf.count() : std::max<std::int64_t>(-trail.base, 0) - 1);
}

/// Moves a trail to the next leaf from the front, or to the first if it is on none.
void next_leaf(Trail& trail, const Head& head) { stand_at(trail, head, trail.base + trail.stop, 1); }

/// As `next_leaf`, from the back.
void next_leaf_down(Trail& trail, const Head& head) {
  stand_at(trail, head, trail.leaf ? trail.base + trail.stop : head.size() - 1, -1);
}

/// The subtree that starts at index `origin`, which is negative if its front is dead, and has none from `end` on.
Piece piece_for(Ref ref, std::size_t height, std::int64_t origin, std::uint64_t end) {
  return {.height = static_cast<std::uint8_t>(height),
          .ref = ref,
          .position = static_cast<std::uint64_t>(std::max<std::int64_t>(origin, 0)),
          .last = std::min(origin + span_of(height), end) - 1,
          .origin = origin};
}

void top(const Head& head, Pieces& pieces) {
  if (head.size() == 0) return;
  const auto first = static_cast<std::int64_t>(head.first());
  if (head.root()) pieces.push_back(piece_for(head.root(), head.levels(), -first, tail_start(head) - first));
  pieces.push_back(piece_for(head.tail(), 0, static_cast<std::int64_t>(tail_start(head)) - first, head.size()));
}

Flaw open_leaf(const Piece& piece, const Cells& leaf, Pieces& pieces) {
  if (leaf.count() != piece.last + 1 - piece.origin) return wrong_count;
  for (std::uint64_t index = piece.position; index <= piece.last; ++index) {
    pieces.push_back(
        {.role = Piece::Role::element, .position = index, .last = index, .value = leaf[index - piece.origin]});
  }
  return leaf.links_before(piece.position - piece.origin) == 0 ? Flaw{} : "it links to a popped element";
}

Flaw open(const Opening& opening, Pieces& pieces) {
  const auto& [reader, hash, piece, node] = opening;
  if (node.kind() != (piece.height == 0 ? NodeKind::leaf : NodeKind::radix_branch)) return wrong_kind;
  if (piece.height == 0) return open_leaf(piece, Cells(node), pieces);
  const std::size_t first = slot_of(piece.position - piece.origin, piece.height);
  const std::size_t last = slot_of(piece.last - piece.origin, piece.height);
  Flaw flaw;
  for (std::size_t slot = 0; slot < fanout; ++slot) {
    const Ref link = slot < node.ref_count() ? node.refs()[slot] : Ref{};
    if (slot >= first && slot <= last) {
      const auto origin = piece.origin + static_cast<std::int64_t>(slot * span_of(piece.height - 1));
      pieces.push_back(piece_for(link, piece.height - 1, origin, piece.last + 1));
    } else if (link) {
      flaw = "it links to popped elements";
    }
  }
  return flaw;
}

}  // namespace modstore::internal::radix
