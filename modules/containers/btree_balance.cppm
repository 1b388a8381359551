// Keeping a B+tree's nodes between a third full and full. Splitting, merging and evening out are one operation: deal
// the entries of one or two neighbours into one or two new nodes.

export module modstore.containers:btree_balance;

import modstore.std;
import modstore.heap;
import :btree;
import :cells;
import :head;
import :splice;
import :trail;

export namespace modstore::internal::btree {

/// Where a node has just grown. Keys that arrive sorted grow the tree at an edge, and leave full nodes behind.
enum class Edge : std::uint8_t { none, first, last };

}  // namespace modstore::internal::btree

namespace modstore::internal::btree {

inline constexpr std::size_t max_entries = 96;
/// So few entries stay together however large they are.
inline constexpr std::size_t unsplit_entries = 4;
static_assert(max_entries * width <= max_cells);

inline bool overfull(std::size_t bytes, std::size_t count) {
  return count > max_entries || (bytes > node_bytes && count > unsplit_entries);
}
inline bool overfull(const Cells& node) { return overfull(node.node().size, entries(node)); }
inline bool underfull(const Cells& node) {
  return 3 * node.node().size < node_bytes && 3 * entries(node) < max_entries;
}

inline std::size_t bytes_of(std::span<const Cell> cells) {
  std::size_t bytes = 0;
  for (const Cell& cell : cells) bytes += 2 + cell.bytes.size() + (cell.link ? sizeof(Ref) : 0);
  return bytes;
}

/// How many entries go to the left one of two nodes. Two are dealt together only if one is underfull, so two suffice.
std::size_t choose_cut(std::span<const Cell> cells, Edge edge) {
  const std::size_t count = cells.size() / width;
  std::size_t cut = edge == Edge::last ? count : 0;
  if (edge == Edge::none) {
    for (std::size_t left = 0, total = bytes_of(cells); 2 * left < total; ++cut) {
      left += bytes_of(cells.subspan(cut * width, width));
    }
  }
  const std::size_t most = std::min(count - 1, max_entries);
  return std::clamp(cut, count - most, most);
}

/// The shortest key that is greater than `left` and not greater than `right`.
Bytes separator_between(Bytes left, Bytes right) {
  return right.substr(0, std::ranges::mismatch(left, right).in2 - right.begin() + 1);
}

/// Deals `count` children of a branch, from `slot`, into as few nodes as they fit.
[[gnu::noinline]] void deal(Workspace& workspace, Ref& link, std::size_t slot, std::size_t count, std::size_t height,
                            Edge edge) {
  const Reader& reader = workspace.reader();
  const Cells branch(reader.load(link));
  const std::array<Ref, 2> old = {child(branch, slot), count == 2 ? child(branch, slot + 1) : Ref{}};
  CellList list;
  list.append(load(reader, old[0], height));
  if (count == 2) {
    const std::size_t seam = list.all().size();
    list.append(load(reader, old[1], height));
    if (height > 0) list.all()[seam] = branch[(slot + 1) * width];
    if (height == 0) discard_blobs(workspace, branch, (slot + 1) * width, 1);
  }

  const std::span<Cell> cells = list.all();
  const bool fits = !overfull(Node::size_for(0, Cells::payload_for(0, bytes_of(cells))), cells.size() / width);
  const std::size_t cut = fits ? cells.size() : choose_cut(cells, edge) * width;
  std::array<Cell, 3> dealt = {Cell{{}, make_cells(workspace, kind_at(height), cells.first(cut), old[0])}};
  std::array<char, max_inline> separator;
  if (!fits) {
    dealt[1] =
        height > 0
            ? std::exchange(cells[cut], {})
            : store(workspace, separator_between(contents(reader, cells[cut - width]), contents(reader, cells[cut])));
    // The bytes may lie in the branch that is about to change.
    dealt[1].bytes = {separator.data(), dealt[1].bytes.copy(separator.data(), max_inline)};
    dealt[2].link = make_cells(workspace, kind_at(height), cells.subspan(cut), old[1]);
  }
  splice(workspace, link, branch, (slot * width) + 1, (count * width) - 1, std::span(dealt).first(fits ? 1 : 3));
  for (const Ref ref : old) workspace.discard(ref);
}

}  // namespace modstore::internal::btree

export namespace modstore::internal::btree {

/// Splits the child in `slot`, whose height is `height`, if it is overfull.
inline void split_child(Workspace& workspace, Ref& link, std::size_t slot, Ref child, std::size_t height, Edge edge) {
  if (overfull(Cells(workspace.reader().load(child)))) deal(workspace, link, slot, 1, height, edge);
}

/// Mends the child in `slot` after an erase, which can also overfill a branch by lengthening a separator.
void balance_child(Workspace& workspace, Ref& link, std::size_t slot, std::size_t height) {
  const Cells branch(workspace.reader().load(link));
  if (slot >= entries(branch)) return;
  const Cells node = load(workspace.reader(), child(branch, slot), height);
  if (overfull(node)) {
    deal(workspace, link, slot, 1, height, Edge::none);
  } else if (underfull(node) && entries(branch) > 1) {
    deal(workspace, link, slot == 0 ? 0 : slot - 1, 2, height, Edge::none);
  }
}

/// Adds a level above an overfull root.
inline void raise_root(Workspace& workspace, const OwnedHead& head, Edge edge) {
  if (!head.root || !overfull(Cells(workspace.reader().load(head.root)))) return;
  if (head.fields.levels == max_levels) {
    fail(ErrorCode::too_large, workspace.reader().path(), "an ordered map has outgrown its greatest height");
  }
  head.root = make_cells(workspace, NodeKind::tree_branch, std::array{Cell{}, Cell{{}, head.root}});
  deal(workspace, head.root, 0, 1, head.fields.levels++, edge);
}

/// Removes the levels above the first node that has a choice.
void lower_root(Workspace& workspace, const OwnedHead& head) {
  if (!head.root) head.fields.levels = 0;
  for (; head.fields.levels > 0; --head.fields.levels) {
    const Cells root = load(workspace.reader(), head.root, head.fields.levels);
    if (entries(root) > 1) return;
    workspace.discard(std::exchange(head.root, child(root, 0)));
  }
}

}  // namespace modstore::internal::btree
