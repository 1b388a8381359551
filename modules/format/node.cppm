// Every node is a header, then its links, then a payload. Placement, reclamation, recovery and copying need no more
// than that, so they work on every container without knowing any.

export module modstore.format:node;

import modstore.std;
import :hash;
import :ref;

export namespace modstore::internal {

using Bytes = std::string_view;

/// What a node's payload means. The numbers are part of the format.
enum class NodeKind : std::uint8_t {
  blob = 1,          ///< One large key or value.
  census = 2,        ///< The free-space state that a clean close saves.
  head = 3,          ///< One version of one container: its types, size and trees.
  leaf = 4,          ///< A run of elements.
  trie_branch = 5,   ///< An inner node of a hash trie.
  radix_branch = 6,  ///< An inner node of a sequence.
  tree_branch = 7,   ///< An inner node of a B+tree.
};

/// By number. Zero is no kind.
inline constexpr auto node_kind_names = std::to_array<std::string_view>(
    {"unknown", "blob", "census", "head", "leaf", "trie_branch", "radix_branch", "tree_branch"});

constexpr bool is_known(NodeKind kind) {
  return kind >= NodeKind::blob && static_cast<std::size_t>(kind) < node_kind_names.size();
}
constexpr bool is_branch(NodeKind kind) { return kind > NodeKind::leaf; }
constexpr std::string_view name_of(NodeKind kind) {
  return node_kind_names[is_known(kind) ? static_cast<std::size_t>(kind) : 0];
}

inline constexpr Sequence max_sequence = (Sequence{1} << 50) - 1;

inline constexpr std::uint64_t max_node_size = (std::uint64_t{1} << 32) - unit_size;

struct Node {
  std::uint32_t checksum;
  std::uint32_t size;  ///< Header, links and payload, in bytes. Padding up to the next unit is not covered.
  std::uint64_t meta;  ///< 8 bits: number of links | 6 bits: kind | 50 bits: the commit that placed the node.

  static constexpr std::uint64_t pack(NodeKind kind, std::size_t ref_count, Sequence birth) {
    return ref_count | static_cast<std::uint64_t>(kind) << 8 | birth << 14;
  }
  static constexpr std::size_t size_for(std::size_t ref_count, std::size_t payload_size) {
    return sizeof(Node) + (ref_count * sizeof(Ref)) + payload_size;
  }

  [[nodiscard]] constexpr std::size_t ref_count() const { return meta & 0xff; }
  [[nodiscard]] constexpr NodeKind kind() const { return static_cast<NodeKind>(meta >> 8 & 0x3f); }
  [[nodiscard]] constexpr Sequence birth() const { return meta >> 14; }
  [[nodiscard]] constexpr std::uint64_t units() const { return units_for(size); }

  /// The links, of which any may be null.
  [[nodiscard]] inline std::span<const Ref> refs() const {
    return {reinterpret_cast<const Ref*>(this + 1), ref_count()};
  }
  [[nodiscard]] inline std::span<Ref> refs() { return {reinterpret_cast<Ref*>(this + 1), ref_count()}; }

  /// The payload starts on an 8-byte boundary.
  [[nodiscard]] inline const char* payload() const {
    return reinterpret_cast<const char*>(this) + size_for(ref_count(), 0);
  }
  [[nodiscard]] inline char* payload() { return reinterpret_cast<char*>(this) + size_for(ref_count(), 0); }
  [[nodiscard]] constexpr std::size_t payload_size() const { return size - size_for(ref_count(), 0); }
  [[nodiscard]] inline Bytes payload_bytes() const { return {payload(), payload_size()}; }
};
static_assert(sizeof(Node) == 16 && sizeof(Ref) == 8);

/// A node's 64-bit fingerprint, given its header's fields and the hash of what follows the header. It depends on the
/// address and on the pool, so a node that turns up anywhere else is not intact.
constexpr std::uint64_t fingerprint_of_hash(std::uint64_t body_hash, std::uint64_t meta, std::uint32_t size,
                                            std::uint64_t unit, std::uint64_t seed) {
  return mix(body_hash ^ (mix(mix(unit ^ seed) + meta) + size));
}

inline std::uint64_t fingerprint(const Node& header, const void* body, std::uint64_t unit, std::uint64_t seed) {
  return fingerprint_of_hash(hash_bytes(body, header.size - sizeof(Node)), header.meta, header.size, unit, seed);
}

/// The checksum that `node` must carry to be intact at `unit`. Its size must have been checked against its buffer.
inline std::uint32_t checksum_of(const Node& node, std::uint64_t unit, std::uint64_t seed) {
  return static_cast<std::uint32_t>(fingerprint(node, &node + 1, unit, seed));
}

}  // namespace modstore::internal
