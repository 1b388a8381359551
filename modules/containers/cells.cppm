// The layout that every leaf shares: a run of cells, each some bytes and perhaps a link.
//
//   links     those of the linked cells, in cell order
//   payload   u16 count | u16 end offset of each cell's bytes, top bit set if it is linked | the bytes
//
// A key or value of up to `max_inline` bytes is its cell's bytes. A larger one is a blob that its cell links to.

export module modstore.containers:cells;

import modstore.std;
import modstore.heap;

export namespace modstore::internal {

inline constexpr std::size_t max_inline = 128;
/// With `max_inline`, this keeps offsets within 15 bits and links within 255, even just before a split.
inline constexpr std::size_t max_cells = 240;

/// What is wrong with a node; empty if nothing is.
using Flaw = std::string_view;
inline constexpr Flaw wrong_kind = "it is not the kind of node that belongs there";
inline constexpr Flaw wrong_size = "its size is not the number of its elements";
inline constexpr Flaw key_without_value = "it holds a key without a value";
inline constexpr Flaw missing_link = "it lacks a link";

struct Cell {
  Bytes bytes;
  Ref link;
};

template <typename Word>
inline Word load_word(const char* bytes) {
  Word word;
  std::memcpy(&word, bytes, sizeof word);
  return word;
}

/// Compares `size` bytes, without a call for the short keys that are the usual case.
[[gnu::always_inline]] inline bool same_bytes(const char* left, const char* right, std::size_t size) {
  const auto same_at = [&]<typename Word>(Word, std::size_t at) {
    return load_word<Word>(left + at) == load_word<Word>(right + at);
  };
  if (size >= 8) {
    return same_at(std::uint64_t{}, size - 8) && same_at(std::uint64_t{}, 0) &&
           (size <= 16 || std::memcmp(left + 8, right + 8, size - 16) == 0);
  }
  if (size >= 4) return same_at(std::uint32_t{}, size - 4) && same_at(std::uint32_t{}, 0);
  return size == 0 || (left[0] == right[0] && left[size / 2] == right[size / 2] && left[size - 1] == right[size - 1]);
}

/// Copies `bytes` to a place that they do not overlap, without a call for the usual lengths.
[[gnu::always_inline]] inline void copy_bytes(char* to, Bytes bytes) {
  const auto copy_ends = [&](std::size_t each) __attribute__((always_inline)) {
    std::memcpy(to, bytes.data(), each);
    std::memcpy(to + bytes.size() - each, bytes.data() + bytes.size() - each, each);
  };
  if (bytes.size() - 8 <= 8) {
    copy_ends(8);
  } else if (bytes.size() - 16 <= 16) {
    copy_ends(16);
  } else if (!bytes.empty()) {
    std::memcpy(to, bytes.data(), bytes.size());
  }
}

/// The key or value that `cell` stands for.
inline Bytes contents(const Reader& reader, const Cell& cell) {
  if (!cell.link) return cell.bytes;
  reader.prefetch<3>(cell.link);
  return reader.load(cell.link, NodeKind::blob).payload_bytes();
}

/// Null if `ref` names no intact blob.
inline const Node* try_blob(const Reader& reader, Ref ref) {
  const Node* node = ref.is_shadow() ? &reader.load(ref) : reader.try_load(ref);
  return node != nullptr && node->kind() == NodeKind::blob ? node : nullptr;
}

bool blob_holds(const Reader& reader, Ref link, Bytes value) {
  const Ref alike = Ref::to_pool({0, units_for(Node::size_for(0, value.size()))}, 0);
  if (!link.is_shadow() && link.length_hint() != alike.length_hint()) return false;
  const Node* blob = try_blob(reader, link);
  return blob != nullptr && blob->payload_bytes() == value;
}

/// Whether storing `value` over `cell` would change nothing. A damaged blob holds nothing, so it can be overwritten.
[[gnu::always_inline]] inline bool holds(const Reader& reader, const Cell& cell, Bytes value) {
  if (cell.link) return blob_holds(reader, cell.link, value);
  return cell.bytes.size() == value.size() && same_bytes(cell.bytes.data(), value.data(), value.size());
}

/// A view of a node that is laid out as cells, or of none.
class Cells {
 public:
  static constexpr std::uint16_t link_flag = 0x8000;
  static constexpr std::uint16_t offset_mask = 0x7fff;

  Cells() = default;
  inline explicit Cells(const Node& node)
      : node_(&node),
        ends_(reinterpret_cast<const std::uint16_t*>(node.payload()) + 1),
        data_(reinterpret_cast<const char*>(ends_ + ends_[-1])) {}

  static constexpr std::size_t payload_for(std::size_t count, std::size_t bytes) { return 2 + (2 * count) + bytes; }

  inline explicit operator bool() const { return node_ != nullptr; }
  [[nodiscard]] inline const Node& node() const { return *node_; }
  [[nodiscard]] inline std::size_t count() const { return ends_[-1]; }
  [[nodiscard]] inline bool linked(std::size_t cell) const { return (ends_[cell] & link_flag) != 0; }

  /// Where a cell's bytes start; `count()` gives the end of the last.
  [[nodiscard]] inline std::size_t offset(std::size_t cell) const {
    const std::size_t before = (ends_ - 1)[cell] & offset_mask;
    return cell == 0 ? 0 : before;
  }
  [[nodiscard]] inline Bytes bytes(std::size_t cell) const {
    const std::size_t start = offset(cell);
    return {data_ + start, (ends_[cell] & offset_mask) - start};
  }
  /// Whether the cell has no link and `size` bytes.
  [[nodiscard]] inline bool is_inline(std::size_t cell, std::size_t size) const {
    return ends_[cell] == offset(cell) + size;
  }
  /// Whether the cell has no link and exactly these bytes.
  [[nodiscard]] inline bool is_inline(std::size_t cell, Bytes bytes) const {
    return is_inline(cell, bytes.size()) && same_bytes(data_ + offset(cell), bytes.data(), bytes.size());
  }

  /// The 8 bytes with which a cell ends. For a shorter cell they start before it, in the node's header at worst.
  [[nodiscard]] inline std::uint64_t last_word(std::size_t cell) const {
    return load_word<std::uint64_t>(data_ + (ends_[cell] & offset_mask) - sizeof(std::uint64_t));
  }

  [[nodiscard]] inline std::size_t links_before(std::size_t cell) const {
    if (node_->ref_count() == 0) return 0;
    std::size_t links = 0;
#pragma clang loop vectorize(disable) unroll(disable)
    for (std::size_t i = 0; i < cell; ++i) links += ends_[i] >> 15;
    return links;
  }
  [[nodiscard, gnu::always_inline]] inline Ref link(std::size_t cell) const {
    return linked(cell) ? node_->refs()[links_before(cell)] : Ref{};
  }
  [[nodiscard, gnu::always_inline]] inline Cell operator[](std::size_t cell) const { return {bytes(cell), link(cell)}; }

  /// The key or value in a cell.
  [[nodiscard, gnu::always_inline]] inline Bytes read(const Reader& reader, std::size_t cell) const {
    if (linked(cell)) [[unlikely]]
      return read_blob(reader, *node_, cell);
    return bytes(cell);
  }

  static bool well_formed(const Node& node) {
    if (node.payload_size() < payload_for(1, 0)) return false;
    const std::size_t count = load_word<std::uint16_t>(node.payload());
    if (count == 0 || count > max_cells || node.payload_size() < payload_for(count, 0)) return false;
    const Cells cells(node);
    bool sound = true;
    for (std::size_t cell = 0; cell < count; ++cell) sound &= cells.offset(cell + 1) - cells.offset(cell) <= max_inline;
    std::size_t links = 0;
    for (std::size_t cell = 0; cell < count; ++cell) links += cells.linked(cell) ? 1 : 0;
    for (const Ref link : node.refs()) sound &= static_cast<bool>(link);
    return sound && links == node.ref_count() && node.payload_size() == payload_for(count, cells.offset(count));
  }

 private:
  [[nodiscard, gnu::noinline]] static Bytes read_blob(const Reader& reader, const Node& node, std::size_t cell) {
    return contents(reader, Cells(node)[cell]);
  }

  const Node* node_ = nullptr;
  const std::uint16_t* ends_ = nullptr;
  const char* data_ = nullptr;
};

/// Views `node`, which `ref` names, as a leaf whose entries are `width` cells each: 1 or 2.
[[gnu::always_inline]] inline Cells as_leaf(const Reader& reader, Ref ref, const Node& node, std::size_t width) {
  if (node.kind() != NodeKind::leaf) [[unlikely]]
    reader.damaged(ref, wrong_kind);
  const Cells leaf(node);
  if ((leaf.count() & (width - 1)) != 0) [[unlikely]]
    reader.damaged(ref, key_without_value);
  return leaf;
}

}  // namespace modstore::internal
