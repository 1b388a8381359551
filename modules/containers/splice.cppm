// Making and changing nodes of cells. Bytes given to these functions must not lie in an owned shadow that they change.

export module modstore.containers:splice;

import modstore.std;
import modstore.heap;
import :cells;

namespace modstore::internal {

/// How much room some cells take.
struct Footprint {
  std::size_t links = 0;
  std::size_t cells = 0;
  std::size_t bytes = 0;

  static inline Footprint of(std::span<const Cell> cells) {
    Footprint total{0, cells.size(), 0};
#pragma clang loop vectorize(disable) unroll(disable)
    for (const Cell& cell : cells) {
      total.links += cell.link ? 1 : 0;
      total.bytes += cell.bytes.size();
    }
    return total;
  }
  static inline Footprint before(const Cells& cells, std::size_t cell) {
    return {cells.links_before(cell), cell, cells.offset(cell)};
  }
  inline Footprint operator+(const Footprint& other) const {
    return {links + other.links, cells + other.cells, bytes + other.bytes};
  }
  inline Footprint operator-(const Footprint& other) const {
    return {links - other.links, cells - other.cells, bytes - other.bytes};
  }

  // In a node whose cells take this much, where the link, end offset and bytes that follow `prefix` lie.
  [[nodiscard]] static inline std::size_t link_at(const Footprint& prefix) { return Node::size_for(prefix.links, 0); }
  [[nodiscard]] inline std::size_t end_at(const Footprint& prefix) const {
    return Node::size_for(links, Cells::payload_for(prefix.cells, 0));
  }
  [[nodiscard]] inline std::size_t bytes_at(const Footprint& prefix) const {
    return Node::size_for(links, Cells::payload_for(cells, prefix.bytes));
  }
  [[nodiscard]] inline std::size_t payload_size() const { return Cells::payload_for(cells, bytes); }
};

/// Fills in the count of a node whose cells take `total`, and the `cells` that follow `prefix`.
[[gnu::always_inline]] inline void write_cells(Node& node, const Footprint& total, Footprint prefix,
                                               std::span<const Cell> cells) {
  auto* count = reinterpret_cast<std::uint16_t*>(node.payload());
  *count = static_cast<std::uint16_t>(total.cells);
  char* const data = reinterpret_cast<char*>(&node) + total.bytes_at({});
  for (const Cell& cell : cells) {
    copy_bytes(data + prefix.bytes, cell.bytes);
    prefix.bytes += cell.bytes.size();
    count[++prefix.cells] = static_cast<std::uint16_t>(prefix.bytes | (cell.link ? Cells::link_flag : 0));
    if (cell.link) node.refs()[prefix.links++] = cell.link;
  }
}

struct Move {
  std::size_t from;
  std::size_t end;
  std::size_t to;
};

/// Shifts stretches, given in ascending order, within one node, so that none overwrites another that has yet to move.
inline void shift(char* node, const std::array<Move, 3>& moves) {
  for (const Move& move : moves) {
    if (move.to < move.from) std::memmove(node + move.to, node + move.from, move.end - move.from);
  }
  for (std::size_t i = moves.size(); i-- > 0;) {
    const Move& move = moves[i];
    if (move.to > move.from) std::memmove(node + move.to, node + move.from, move.end - move.from);
  }
}

}  // namespace modstore::internal

export namespace modstore::internal {

[[gnu::noinline]] Ref make_blob(Builder auto& workspace, Bytes bytes) {
  Node& blob = workspace.create(NodeKind::blob, 0, bytes.size());
  std::ranges::copy(bytes, blob.payload());
  return workspace.link_to(blob);
}

/// The cell for a key or value: the bytes themselves, or a link to a new blob.
[[gnu::always_inline]] inline Cell store(Builder auto& workspace, Bytes bytes) {
  return bytes.size() <= max_inline ? Cell{bytes, {}} : Cell{{}, make_blob(workspace, bytes)};
}

/// Discards the blobs of `count` cells that are about to be removed. Other links stay the caller's.
[[gnu::always_inline]] inline void discard_blobs(Builder auto& workspace, const Cells& cells, std::size_t at,
                                                 std::size_t count) {
  if (cells.node().ref_count() == 0) return;
  for (std::size_t i = cells.links_before(at), end = cells.links_before(at + count); i < end; ++i) {
    workspace.discard_blob(cells.node().refs()[i]);
  }
}

/// A new node of 1 to `max_cells` cells.
[[gnu::noinline]] Ref make_cells(Builder auto& workspace, NodeKind kind, std::span<const Cell> cells,
                                 Ref replaces = {}) {
  const Footprint total = Footprint::of(cells);
  Node& node = workspace.create(kind, total.links, total.payload_size(), replaces);
  write_cells(node, total, {}, cells);
  return workspace.link_to(node);
}

/// Replaces `count` cells from `at` with `inserted`, in the node that `link` leads to and `old` views. Afterwards
/// `link` leads to an owned shadow, which is returned, and `old` is void. Links of removed cells are not discarded.
[[gnu::noinline]] Node& splice(Builder auto& workspace, Ref& link, Cells old, std::size_t at, std::size_t count,
                               std::span<const Cell> inserted) {
  const Footprint was{old.node().ref_count(), old.count(), old.offset(old.count())};
  const Footprint prefix = Footprint::before(old, at);
  const Footprint old_gap_end = Footprint::before(old, at + count);
  const Footprint gap_end = prefix + Footprint::of(inserted);
  const Footprint total = gap_end + (was - old_gap_end);
  const std::array<Move, 3> moves = {
      {{Footprint::link_at(old_gap_end), was.end_at(prefix), Footprint::link_at(gap_end)},
       {was.end_at(old_gap_end), was.bytes_at(prefix), total.end_at(gap_end)},
       {was.bytes_at(old_gap_end), was.bytes_at(was), total.bytes_at(gap_end)}}};

  Node* node = workspace.resizable(link, total.bytes_at(total));
  if (node != nullptr) {
    shift(reinterpret_cast<char*>(node), moves);
    node->size = static_cast<std::uint32_t>(total.bytes_at(total));
    node->meta = Node::pack(node->kind(), total.links, 0);
  } else {
    node = &workspace.create(old.node().kind(), total.links, total.payload_size(), link);
    std::ranges::copy(old.node().refs().first(prefix.links), node->refs().begin());
    for (const Move& move : moves) {
      if (move.end == move.from) continue;
      std::memcpy(reinterpret_cast<char*>(node) + move.to, reinterpret_cast<const char*>(&old.node()) + move.from,
                  move.end - move.from);
    }
    workspace.discard(link);
    link = workspace.link_to(*node);
  }

  write_cells(*node, total, prefix, inserted);
  std::uint16_t* ends = reinterpret_cast<std::uint16_t*>(node->payload()) + 1;
  const auto growth = static_cast<std::uint16_t>(gap_end.bytes - old_gap_end.bytes);
  for (std::size_t cell = gap_end.cells; cell < total.cells; ++cell) ends[cell] += growth;
  return *node;
}

/// As `splice`, at the end. It is quicker where no links are involved, which is the usual insertion.
[[gnu::always_inline]] inline Node& append(Builder auto& workspace, Ref& link, const Cells& old,
                                           std::span<const Cell> cells) {
  const Footprint added = Footprint::of(cells);
  if (old.node().ref_count() + added.links != 0) return splice(workspace, link, old, old.count(), 0, cells);
  const Footprint was{0, old.count(), old.offset(old.count())};
  const Footprint total = was + added;
  Node* node = workspace.resizable(link, total.bytes_at(total));
  const bool moves = node == nullptr;
  if (moves) {
    node = &workspace.create(old.node().kind(), 0, total.payload_size(), link);
    std::memcpy(node + 1, &old.node() + 1, Cells::payload_for(was.cells, 0));
  }
  node->size = static_cast<std::uint32_t>(total.bytes_at(total));
  std::memmove(reinterpret_cast<char*>(node) + total.bytes_at({}),
               reinterpret_cast<const char*>(&old.node()) + was.bytes_at({}), was.bytes);
  if (moves) {
    workspace.discard(link);
    link = workspace.link_to(*node);
  }
  write_cells(*node, total, was, cells);
  return *node;
}

/// As `splice`, to remove the last cell of several.
[[gnu::always_inline]] inline void remove_last(Builder auto& workspace, Ref& link, const Cells& old) {
  const std::size_t kept = old.count() - 1;
  if (old.node().ref_count() != 0 || workspace.owns(link)) {
    splice(workspace, link, old, kept, 1, {});
    return;
  }
  const Footprint total{0, kept, old.offset(kept)};
  Node& node = workspace.create(old.node().kind(), 0, total.payload_size(), link);
  std::memcpy(&node + 1, &old.node() + 1, Cells::payload_for(kept, 0));
  std::memcpy(reinterpret_cast<char*>(&node) + total.bytes_at({}), old.bytes(0).data(), total.bytes);
  write_cells(node, total, total, {});
  workspace.discard(link);
  link = workspace.link_to(node);
}

/// As `splice`, for one cell. It is quicker when the new cell takes the same room as the old.
[[gnu::always_inline]] inline Node& replace_cell(Builder auto& workspace, Ref& link, const Cells& old, std::size_t at,
                                                 const Cell& cell) {
  const Bytes bytes = old.bytes(at);
  if (bytes.size() != cell.bytes.size() || old.linked(at) != static_cast<bool>(cell.link)) {
    return splice(workspace, link, old, at, 1, {&cell, 1});
  }
  Node& node = workspace.edit(link, old.node());
  copy_bytes(reinterpret_cast<char*>(&node) + (bytes.data() - reinterpret_cast<const char*>(&old.node())), cell.bytes);
  if (cell.link) node.refs()[old.links_before(at)] = cell.link;
  return node;
}

/// The cells of up to two nodes, taken apart on the stack to be dealt out again. It points into those nodes.
class CellList {
 public:
  inline CellList() {}  // NOLINT(modernize-use-equals-default): leaves the cells uninitialised

  inline void push_back(const Cell& cell) { std::construct_at(&cells_[size_++], cell); }
  inline void append(const Cells& cells) {
    const Ref* link = cells.node().refs().data();
    for (std::size_t i = 0; i < cells.count(); ++i) push_back({cells.bytes(i), cells.linked(i) ? *link++ : Ref{}});
  }
  [[nodiscard]] inline std::span<Cell> all() { return {cells_, size_}; }

 private:
  std::size_t size_ = 0;
  union {
    Cell cells_[2 * (max_cells + 2)];
  };
};

}  // namespace modstore::internal
