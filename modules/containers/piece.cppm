// How walking and diffing see any container: as pieces, in order, each an element or a subtree that opens into more.

export module modstore.containers:piece;

import modstore.std;
import modstore.heap;
import :cells;

export namespace modstore::internal {

/// Hashes a key that is already stored. Only tests pass another than `pool_hash`, to make keys collide.
using KeyHash = std::uint64_t (*)(const Reader&, Bytes key);
std::uint64_t pool_hash(const Reader& reader, Bytes key) { return reader.hash_key(key); }

/// Elements ascend strictly by (`position`, `key`). A subtree's pair is no greater than that of any element in it.
struct Piece {
  enum class Role : std::uint8_t {
    subtree,
    separated,  ///< A subtree whose `key` is a separator in its parent, and not inherited from further up.
    element,
    hashed,  ///< An element whose `position` is said to be the hash of its key.
  };

  Role role = Role::subtree;
  std::uint8_t height = 0;     ///< Less than its parent's, which is what bounds a descent.
  std::uint8_t width = 0;      ///< Cells an entry, for a structure in which that varies.
  Ref ref;                     ///< A subtree's node. It is null only if a link is missing.
  std::uint64_t position = 0;  ///< An index, a hash, or 0 where keys alone give the order.
  std::uint64_t last = 0;      ///< The last position that the piece covers.
  std::int64_t origin = 0;     ///< Subtrees with the same `ref` and `origin` have the same elements.
  Cell key;
  Cell value;

  [[nodiscard]] inline bool is_element() const { return role >= Role::element; }
};

using Pieces = std::vector<Piece>;

/// A subtree to open, and its node, which is well formed but may be of any kind.
struct Opening {
  const Reader& reader;
  KeyHash hash;
  const Piece& piece;
  const Node& node;
};

/// Ends a traversal of nodes that are linked over and over. One container never holds a node twice, so it cannot be
/// larger than the pool.
class Allowance {
 public:
  static constexpr Flaw exceeded = "it reaches the same nodes by many links";

  /// False once the nodes taken add up to more than the pool.
  [[nodiscard]] bool take(const Reader& reader, Ref ref, const Node& node) {
    if (!ref.is_shadow()) taken_ += node.size;
    return taken_ <= reader.medium().size();
  }

 private:
  std::uint64_t taken_ = 0;
};

}  // namespace modstore::internal
