// Where a cursor stands. The cursor steps within a leaf by itself; each structure moves the trail between leaves.

export module modstore.containers:trail;

import modstore.std;
import modstore.heap;
import :cells;
import :head;

export namespace modstore::internal {

/// No tree has more branches above a leaf.
inline constexpr std::size_t max_levels = 24;

struct Trail {
  const Reader* reader = nullptr;
  Cells leaf;              ///< None past either end.
  std::int32_t cell = 0;   ///< The element's first cell.
  std::int32_t stop = 0;   ///< What `cell` becomes on leaving the leaf.
  std::int32_t step = 0;   ///< What `cell` changes by from one element to the next.
  std::uint8_t depth = 0;  ///< How many of `branches` are in use.
  bool exact = false;      ///< Whether the cursor started at an end, so that it knows how many elements lie before it.
  /// The index of the element in the leaf's cell 0. Unless `exact`, it counts from the leaf where the cursor started.
  std::int64_t base = 0;
  std::array<std::uint8_t, max_levels> slots;
  std::array<const Node*, max_levels> branches;

  inline void push(const Node& branch, std::size_t slot) {
    branches[depth] = &branch;
    slots[depth++] = static_cast<std::uint8_t>(slot);
  }

  /// Stands on the first entry of a keyed leaf. A tree with more entries than its size, as one that links to a node
  /// twice may have without bound, is damaged.
  inline void enter(const Head& head, const Cells& next, std::size_t width) {
    const auto size = static_cast<std::int64_t>(head.size());
    leaf = next;
    cell = 0;
    stop = static_cast<std::int32_t>(next.count());
    step = static_cast<std::int32_t>(width);
    if (base + entries() > size || base < (exact ? 0 : -size)) [[unlikely]]
      reader->damaged(head.ref(), wrong_size);
  }

  /// Goes past an end of a keyed container, where `base` should have come to `expected`.
  inline void finish(const Head& head, std::uint64_t expected) {
    if (exact && base != static_cast<std::int64_t>(expected)) [[unlikely]]
      reader->damaged(head.ref(), wrong_size);
    leaf = {};
  }

  [[nodiscard]] inline std::int64_t entries() const { return step == 2 ? stop / 2 : stop; }
};

}  // namespace modstore::internal
