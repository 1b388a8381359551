// The one place where a pool's raw bytes become nodes. A node is checked before its first use, and a bit in DRAM
// remembers that, so damage is an error and never a wrong value.

export module modstore.heap:reader;

import modstore.std;
import modstore.format;
import modstore.medium;
import :bitmap;

export namespace modstore::internal {

/// Says whether a node's payload is laid out as its kind demands, so that using it stays within the node.
using ShapeCheck = bool (*)(const Node&);

/// Follows Refs. Any number of threads may share one.
class Reader {
 public:
  Reader(const Medium& medium, std::uint64_t seed, ShapeCheck well_formed)
      : base_(medium.base()),
        units_(medium.capacity() / unit_size),
        checked_((units_ / 64) + 1),
        seed_(seed),
        medium_(medium),
        well_formed_(well_formed) {}

  /// The node or shadow that `ref` names. Throws `corruption` if it is damaged or null.
  [[nodiscard, gnu::always_inline]] inline const Node& load(Ref ref) const {
    if (ref.is_shadow()) return *static_cast<const Node*>(ref.address());
    if (!checked(ref.unit())) [[unlikely]]
      check(ref);
    return *reinterpret_cast<const Node*>(base_ + ref.offset());
  }

  /// Asks for the first and the last `lines` cache lines of a node that is unlikely to be cached, which would otherwise
  /// arrive one after another. A few lines too many cost less than a loop that ends unpredictably.
  template <std::size_t lines>
  [[gnu::always_inline]] inline void prefetch(Ref ref) const {
    if (ref.is_shadow()) return;
    const std::uintptr_t first = reinterpret_cast<std::uintptr_t>(base_) + ref.offset();
    const std::uintptr_t last = first + ((std::max(ref.length_hint(), lines) - lines) * unit_size);
#pragma unroll
    for (std::size_t line = 0; line < lines; ++line) {
      __builtin_prefetch(reinterpret_cast<const void*>(first + (line * unit_size)));
      __builtin_prefetch(reinterpret_cast<const void*>(last + (line * unit_size)));
    }
  }

  /// As `load`, for a node that must be of `kind`.
  [[nodiscard, gnu::always_inline]] inline const Node& load(Ref ref, NodeKind kind) const {
    const Node& node = load(ref);
    if (node.kind() != kind) [[unlikely]]
      damaged(ref, "it is not the kind of node that belongs there");
    return node;
  }

  /// The pool node that `ref` names, or null if it is damaged.
  [[nodiscard]] inline const Node* try_load(Ref ref) const {
    if (!checked(ref.unit())) [[unlikely]] {
      if (!flaw(ref).empty()) return nullptr;
      trust(ref.unit());
    }
    return reinterpret_cast<const Node*>(base_ + ref.offset());
  }

  /// What is wrong with the pool node that `ref` names; empty if nothing is. Always reads the whole node.
  [[nodiscard]] std::string_view flaw(Ref ref) const {
    const std::uint64_t size = medium_.size();
    if (ref.is_shadow() || ref.unit() < first_node_unit || ref.offset() + sizeof(Node) > size) {
      return "it lies outside the pool";
    }
    const Node& node = *reinterpret_cast<const Node*>(base_ + ref.offset());
    if (node.size > size - ref.offset()) return "its length is impossible";
    return flaw(node, ref);
  }

  /// As above, for a copy of the node that holds `node.size` bytes.
  [[nodiscard]] std::string_view flaw(const Node& node, Ref ref) const {
    if (node.size < Node::size_for(node.ref_count(), 0)) return "its length is impossible";
    if (node.checksum != checksum_of(node, ref.unit(), seed_)) return "its checksum does not match";
    if (ref != Ref::to_pool({ref.unit(), node.units()}, node.birth())) return "it belongs to another commit";
    if (std::ranges::any_of(node.refs(), &Ref::is_shadow) || !well_formed_(node)) return "its contents are malformed";
    return {};
  }

  /// Reports damage at `ref`. Containers call it when intact nodes do not fit together.
  [[noreturn, gnu::cold]] void damaged(Ref ref, std::string_view why) const {
    const std::string where = ref.is_shadow() ? "a node" : "the node at offset " + std::to_string(ref.offset());
    fail(ErrorCode::corruption, path(),
         where + " is damaged (" + std::string(why) + "); run `modstore fsck` on the pool");
  }

  /// Spares a node that this process has just written from being checked.
  inline void trust(std::uint64_t unit) const {
    // Not a read-modify-write: a bit lost in a race only costs a second check.
    const std::atomic_ref word(checked_[unit / 64]);
    word.store(word.load(std::memory_order_relaxed) | std::uint64_t{1} << unit % 64, std::memory_order_relaxed);
  }

  /// Has every node checked again, for when another process has reused space.
  void forget() const { checked_.zero(); }

  [[nodiscard]] inline std::uint64_t hash_key(Bytes key) const { return hash_bytes(key.data(), key.size(), seed_); }
  [[nodiscard]] inline std::uint64_t seed() const { return seed_; }
  [[nodiscard]] inline const Medium& medium() const { return medium_; }
  [[nodiscard]] const std::string& path() const { return medium_.path(); }

 private:
  [[nodiscard]] inline bool checked(std::uint64_t unit) const {
    return unit < units_ &&
           (std::atomic_ref(checked_[unit / 64]).load(std::memory_order_relaxed) >> unit % 64 & 1) != 0;
  }

  [[gnu::noinline, gnu::cold]] void check(Ref ref) const {
    if (const std::string_view why = flaw(ref); !why.empty()) damaged(ref, why);
    trust(ref.unit());
  }

  const std::byte* base_;
  std::uint64_t units_;
  SparseWords checked_;
  std::uint64_t seed_;
  const Medium& medium_;
  ShapeCheck well_formed_;
};

}  // namespace modstore::internal
