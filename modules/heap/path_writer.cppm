// Path copying straight into persistent memory, for an update that is a commit by itself. Each node gets its address
// as it is copied, and the one that it replaces is noted then, so nothing has to be found or copied again.
//
// An update that is a template over a `Builder` runs on this as it does on a workspace. Here nobody looks at the links
// afterwards, so such an update must discard every node that it unlinks, and must not link to a node a second time.

export module modstore.heap:path_writer;

import modstore.std;
import modstore.format;
import modstore.medium;
import :reader;
import :space;
import :unit_copy;
import :workspace;

export namespace modstore::internal {

/// Gives `node`, which lies at `unit`, its checksum, flushes it, and returns its fingerprint. `same` has its body.
template <class Processor>
[[gnu::always_inline]] inline std::uint64_t finish_in_place(Medium& medium, Node& node, const Node& same,
                                                            std::uint64_t unit, std::uint64_t seed) {
  const std::uint64_t body = Processor::hash(&same + 1, node.size - sizeof(Node));
  const std::uint64_t print = fingerprint_of_hash(body, node.meta, node.size, unit, seed);
  node.checksum = static_cast<std::uint32_t>(print);
  medium.flush(&node, node.units() * unit_size);
  return print;
}

/// The members that a workspace has too mean what they mean there.
class PathWriter {
 public:
  /// The most bytes of key and value that are worth trying.
  static constexpr std::size_t max_stored = 2048;

  /// Thrown when room is not at hand, or the update is larger than this is for.
  struct GaveUp {};

  PathWriter(Medium& medium, const Reader& reader, Space& space) : medium_(medium), reader_(reader), space_(space) {}
  PathWriter(const PathWriter&) = delete;
  PathWriter& operator=(const PathWriter&) = delete;

  /// Call whenever the pool may have grown. False if this cannot be used.
  [[nodiscard]] bool follow_medium() {
    base_ = medium_.in_place();
    reader_.follow_medium();
    return base_ != nullptr && reader_.verifies_once();
  }

  inline void start(Sequence birth) {
    born_ = Node::pack({}, 0, birth);
    stamp_ = Ref::to_pool({}, birth).bits();
    written_count_ = dead_count_ = 0;
    dropped_ = {};
  }

  [[nodiscard]] inline const Reader& reader() const { return reader_; }
  [[nodiscard]] inline bool may_copy_ahead(Ref /*ref*/) const { return true; }
  [[nodiscard]] inline bool owns(Ref ref) const { return at(ref).meta >= born_; }

  [[nodiscard, gnu::always_inline]] inline Node& create(NodeKind kind, std::size_t ref_count, std::size_t payload_size,
                                                        Ref /*replaces*/ = {}) {
    const std::size_t size = Node::size_for(ref_count, payload_size);
    const std::uint64_t units = units_for(size);
    Node& node = take(units, ref_count == 0 ? Tier::leaf : Tier::branch, created_);
    std::memset(reinterpret_cast<char*>(&node) + ((units - 1) * unit_size), 0, unit_size);
    return *new (&node) Node{0, static_cast<std::uint32_t>(size), Node::pack(kind, ref_count, 0) | born_};
  }
  /// For the node that was created last.
  [[nodiscard]] inline Ref link_to([[maybe_unused]] const Node& created) const {
    invariant(&at(created_) == &created);
    return created_;
  }

  [[nodiscard, gnu::always_inline]] inline Node& edit(Ref& link, const Node& node) {
    return own(link, node, node.ref_count() == 0 ? Tier::leaf : Tier::branch);
  }
  [[nodiscard, gnu::always_inline]] inline Ref& edit_link(Ref& link, const Node& node, std::size_t slot) {
    return own(link, node, Tier::branch).refs().data()[slot];
  }

  [[nodiscard]] inline Node* resizable(Ref /*ref*/, std::size_t /*size*/) const { return nullptr; }

  inline void discard(Ref ref) {
    if (!ref) return;
    const Node& node = reader_.load(ref);
    node.meta >= born_ ? erase(node) : note_dead(node);
  }
  inline void discard_blob(Ref ref) {
    if (dropped_.back()) give_up();
    dropped_ = {ref, dropped_.front()};
  }

  [[nodiscard]] inline std::span<Node* const> written() const { return {written_.data(), written_count_}; }
  /// The old nodes that lost a link. Their own links live on in the new ones.
  [[nodiscard]] inline std::span<const Node* const> dead() const { return {dead_.data(), dead_count_}; }
  /// The blobs that lost a link, which may be damaged. Those from the first null one on are null.
  [[nodiscard]] inline std::span<const Ref> dropped() const { return dropped_; }
  [[nodiscard]] inline Extent extent_of(const Node& node) const {
    return {static_cast<std::uint64_t>(reinterpret_cast<const std::byte*>(&node) - base_) / unit_size, node.units()};
  }

  /// Frees all that was written.
  void take_back() {
    while (written_count_ != 0) space_.release(extent_of(*written_[--written_count_]));
  }

  /// Gives the nodes their checksums, flushes them, and returns the sum of their fingerprints.
  template <class Processor>
  [[gnu::always_inline]] inline std::uint64_t finish() {
    Medium& medium = medium_;
    const std::uint64_t seed = reader_.seed();
    std::uint64_t digest = 0;
#pragma clang loop unroll(disable)
    for (Node* node : written())
      digest += finish_in_place<Processor>(medium, *node, *node, extent_of(*node).first, seed);
    return digest;
  }

  /// Flushing moves a line out of the nearest caches, and the next update starts at the directory, a head and its root.
  /// Those are written first or last.
  inline void prefetch_tops() const {
    for (const std::size_t top : {std::size_t{0}, written_count_ - 2, written_count_ - 1}) {
      __builtin_prefetch(written_[top]);
      __builtin_prefetch(reinterpret_cast<const char*>(written_[top]) + unit_size);
    }
  }

 private:
  static constexpr std::size_t max_nodes = 32;

  [[noreturn, gnu::cold, gnu::noinline]] static void give_up() { throw GaveUp{}; }

  [[nodiscard]] inline const Node& at(Ref ref) const { return *reinterpret_cast<const Node*>(base_ + ref.offset()); }

  /// Room for a node, to which `link` then leads.
  [[gnu::always_inline]] inline Node& take(std::uint64_t units, Tier tier, Ref& link) {
    if (written_count_ == max_nodes || units > Space::max_small_units) give_up();
    // The reader nearly always trusts a place where a node has just been. If not, it verifies what comes there.
    const std::uint64_t first = space_.has_recent(units, tier) ? space_.take_recent(units, tier) : sweep(units, tier);
    link = Ref::from_bits(Ref::to_pool({first, units}, 0).bits() | stamp_);
    return *(written_[written_count_++] = reinterpret_cast<Node*>(base_ + (first * unit_size)));
  }

  [[gnu::cold, gnu::noinline]] std::uint64_t sweep(std::uint64_t units, Tier tier) {
    const std::uint64_t first = space_.allocate(units, tier);
    if (first == Space::none) give_up();
    reader_.trust(first);
    return first;
  }

  /// `node` is what `link` leads to.
  [[gnu::always_inline]] inline Node& own(Ref& link, const Node& node, Tier tier) {
    invariant(&at(link) == &node);
    if (node.meta >= born_) [[unlikely]]
      return *written_[index_of(node)];
    note_dead(node);
    const std::uint64_t units = node.units();
    Node& copy = take(units, tier, link);
    copy_units(&copy, &node, units);
    copy.meta = Node::pack(node.kind(), node.ref_count(), 0) | born_;
    return copy;
  }

  [[gnu::always_inline]] inline void note_dead(const Node& node) {
    if (dead_count_ == max_nodes) give_up();
    dead_[dead_count_++] = &node;
  }

  /// Only a forged pool has a node of this commit that was not written here.
  [[nodiscard, gnu::noinline]] std::size_t index_of(const Node& node) const {
    for (std::size_t index = 0; index < written_count_; ++index) {
      if (written_[index] == &node) return index;
    }
    give_up();
  }

  void erase(const Node& node) {
    const std::size_t index = index_of(node);
    written_[index] = written_[--written_count_];
    space_.release(extent_of(node));
  }

  Medium& medium_;
  const Reader& reader_;
  Space& space_;
  std::byte* base_ = nullptr;
  std::uint64_t born_ = 0;   // The birth, where a header has it.
  std::uint64_t stamp_ = 0;  // The same, where a link has it.
  Ref created_;
  std::array<Ref, 2> dropped_;
  std::size_t written_count_ = 0;
  std::size_t dead_count_ = 0;
  std::array<Node*, max_nodes> written_{};
  std::array<const Node*, max_nodes> dead_{};
};

/// Where an update makes its new nodes.
template <class T>
concept Builder = std::same_as<T, Workspace> || std::same_as<T, PathWriter>;

}  // namespace modstore::internal
