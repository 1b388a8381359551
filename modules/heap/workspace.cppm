// Where updates build shadows. A shadow is a node in DRAM that links to other shadows and to nodes in the pool.
//
// A shadow made since the last `freeze` is owned: exactly one link leads to it, so it may change in place. Any other
// node is immutable and is copied instead. That is all that makes an abort free and a fork O(1).

export module modstore.heap:workspace;

import modstore.std;
import modstore.format;
import :arena;
import :poison;
import :reader;
import :unit_copy;

export namespace modstore::internal {

/// What the engine notes about a shadow. The shadow's node follows it directly, and is padded to whole units.
struct alignas(unit_size) Shadow {
  Ref origin;               ///< The node that this one replaces, which hands over its links. Only a hint.
  Ref placed;               ///< Its address in the pool, once it has one. Only placement touches this.
  std::uint64_t owner;      ///< The workspace's epoch when it was made.
  std::uint64_t touched;    ///< A bit for each link that may differ from the origin's or be a shadow; or `all`.
  std::uint32_t capacity;   ///< How large the node may become.
  std::uint32_t placement;  ///< Which placement gave it its address.

  static constexpr std::uint64_t all = ~std::uint64_t{0};

  static inline Shadow& of(Ref ref) { return static_cast<Shadow*>(ref.address())[-1]; }
  [[nodiscard]] inline const Node& contents() const { return *reinterpret_cast<const Node*>(this + 1); }

  /// The node of an owned shadow, to change in any way.
  [[nodiscard]] inline Node& node() {
    touched = all;
    return *reinterpret_cast<Node*>(this + 1);
  }

  /// One link of an owned shadow, to change.
  [[nodiscard]] inline Ref& link(std::size_t slot) {
    touched |= slot < 64 ? std::uint64_t{1} << slot : all;
    return reinterpret_cast<Node*>(this + 1)->refs().data()[slot];
  }

  /// Calls `visit` with the index of each touched link. That spares a commit three scans of every copied branch.
  template <class Visit>
  [[gnu::always_inline]] inline void for_each_touched(Visit visit) const {
    if (touched == all) {
#pragma clang loop vectorize(disable) unroll(disable)
      for (std::size_t i = 0, count = contents().ref_count(); i < count; ++i) visit(i);
    } else {
      for (std::uint64_t rest = touched; rest != 0; rest &= rest - 1) visit(std::countr_zero(rest));
    }
  }
};

/// Used by one thread at a time.
class Workspace {
 public:
  explicit Workspace(const Reader& reader) : reader_(reader) {}

  [[nodiscard]] inline const Reader& reader() const { return reader_; }
  [[nodiscard]] inline bool owns(Ref ref) const { return ref.is_shadow() && Shadow::of(ref).owner == epoch_; }
  /// Whether to copy the path under `ref` while its leaf is on its way from memory, before it is known that anything
  /// changes. If nothing does, the copies are simply left behind.
  [[nodiscard]] inline bool may_copy_ahead(Ref ref) const { return !owns(ref) && used() < max_used_copying_ahead; }

  /// A new owned shadow whose links and payload the caller fills in. `replaces` is the node that it is a changed
  /// copy of, if any; naming it saves reclamation from visiting the links that the two have in common.
  [[nodiscard, gnu::always_inline]] inline Node& create(NodeKind kind, std::size_t ref_count, std::size_t payload_size,
                                                        Ref replaces = {}) {
    const std::size_t size = Node::size_for(ref_count, payload_size);
    invariant(size <= max_node_size && ref_count <= 255);
    Shadow& shadow = new_shadow(units_for(size), owns(replaces) ? Shadow::of(replaces).origin : replaces, Shadow::all);
    std::memset(reinterpret_cast<char*>(&shadow + 1) + shadow.capacity - unit_size, 0,
                unit_size);  // Padding is stored too.
    return *new (&shadow + 1) Node{0, static_cast<std::uint32_t>(size), Node::pack(kind, ref_count, 0)};
  }

  [[nodiscard]] static inline Ref link_to(const Node& created) { return Ref::to_shadow(&created); }

  /// Makes `link` lead to an owned shadow with the same contents, and returns that. `node` is what `link` leads to.
  [[nodiscard, gnu::always_inline]] inline Node& edit(Ref& link, const Node& node) { return own(link, node).node(); }

  /// As `edit`, for a caller that changes nothing but the link in `slot`, which is returned.
  [[nodiscard, gnu::always_inline]] inline Ref& edit_link(Ref& link, const Node& node, std::size_t slot) {
    return own(link, node).link(slot);
  }

  /// The shadow itself, if it is owned and has room for `size` bytes; the caller then sets its header. Else null.
  [[nodiscard]] inline Node* resizable(Ref ref, std::size_t size) const {
    return owns(ref) && size <= Shadow::of(ref).capacity ? &Shadow::of(ref).node() : nullptr;
  }

  /// Says that the caller has removed its link to `ref`. An owned shadow's memory is reused; its children's is not.
  inline void discard(Ref ref) {
    if (!owns(ref)) return;
    Shadow& shadow = Shadow::of(ref);
    poison(&shadow + 1, shadow.capacity);
    const std::size_t size_class = (shadow.capacity + sizeof(Shadow)) / unit_size;
    if (size_class >= free_blocks_.size()) return;
    free_blocks_[size_class] = new (&shadow) FreeBlock{free_blocks_[size_class]};
    has_free_blocks_ = true;
  }

  /// As `discard`, for the link of a cell, and only if that leads to a blob.
  inline void discard_blob(Ref ref) {
    if (owns(ref) && Shadow::of(ref).contents().kind() == NodeKind::blob) discard(ref);
  }

  /// Makes every existing shadow immutable. Call it before a shadow gains a second link or a reader.
  inline void freeze() { epoch_ = ++last_epoch_; }
  [[nodiscard]] inline std::uint64_t epoch() const { return epoch_; }
  /// Makes the shadows of an earlier `epoch` owned again. None may have gained a second link or have a reader.
  inline void thaw(std::uint64_t epoch) { epoch_ = epoch; }

  /// Bytes of DRAM that shadows take.
  [[nodiscard]] inline std::size_t used() const { return arena_->used(); }

  /// Keeps today's shadows readable, even after `reset`.
  [[nodiscard]] std::shared_ptr<const void> retain() {
    retained_ = true;
    return arena_;
  }

  /// As `retain`, for another thread than the one that builds. It and `reset` must not overlap.
  [[nodiscard]] std::shared_ptr<const void> lend() {
    lent_ = true;
    return arena_;
  }
  /// Taking a copy orders this after the borrowers' last reads.
  [[nodiscard]] bool is_lent() const { return lent_ && std::shared_ptr<Arena>(arena_).use_count() > 2; }

  /// Forgets every shadow.
  inline void reset() {
    if (retained_ || lent_) [[unlikely]] {
      arena_ = std::make_shared<Arena>();
      retained_ = lent_ = false;
    }
    arena_->reset();
    if (has_free_blocks_) free_blocks_ = {};
    has_free_blocks_ = false;
    freeze();
  }

 private:
  static constexpr std::size_t max_used_copying_ahead = std::size_t{1} << 20;

  struct FreeBlock {
    FreeBlock* next;
  };

  [[gnu::always_inline]] inline Shadow& new_shadow(std::size_t units, Ref origin, std::uint64_t touched) {
    const std::size_t block = sizeof(Shadow) + (units * unit_size);
    return *new (take_block(block)) Shadow{.origin = origin,
                                           .placed = {},
                                           .owner = epoch_,
                                           .touched = touched,
                                           .capacity = static_cast<std::uint32_t>(block - sizeof(Shadow)),
                                           .placement = 0};
  }

  [[gnu::always_inline]] inline Shadow& own(Ref& link, const Node& node) {
    const Ref old = link;
    std::uint64_t touched = 0;
    if (old.is_shadow()) {
      if (Shadow::of(old).owner == epoch_) return Shadow::of(old);
      touched = Shadow::of(old).touched;
    }
    const std::uint64_t units = node.units();
    const std::uint64_t meta = Node::pack(node.kind(), node.ref_count(), 0);
    Shadow& shadow = new_shadow(units, old, touched);
    copy_units(&shadow + 1, &node, units);
    Node* copy = reinterpret_cast<Node*>(&shadow + 1);
    copy->meta = meta;
    link = Ref::to_shadow(copy);
    return shadow;
  }

  [[gnu::always_inline]] inline void* take_block(std::size_t size) {
    const std::size_t size_class = size / unit_size;
    if (has_free_blocks_ && size_class < free_blocks_.size() && free_blocks_[size_class] != nullptr) [[unlikely]] {
      FreeBlock* block = free_blocks_[size_class];
      free_blocks_[size_class] = block->next;
      unpoison(block, size);
      return block;
    }
    return arena_->allocate(size);
  }

  const Reader& reader_;
  std::uint64_t epoch_ = 1;
  std::uint64_t last_epoch_ = 1;
  std::shared_ptr<Arena> arena_ = std::make_shared<Arena>();
  bool retained_ = false;
  bool lent_ = false;
  bool has_free_blocks_ = false;
  std::array<FreeBlock*, 80> free_blocks_{};
};

}  // namespace modstore::internal
