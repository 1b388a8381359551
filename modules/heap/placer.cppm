// Turns the shadows that some roots can reach into nodes in the pool. Superseded shadows are never written.
//
// Most commits are plain path copies: each new node stands where the node that it was copied from stood, and no other
// old node gains a link. The pass that finds the shadows checks that as it goes, and then knows all that has died.
//
// On persistent memory that pass also takes the addresses and makes the copies, as long as room is easy to find.
//
// A placed shadow keeps its contents and notes its address. So a later transaction can go on building on it while
// this happens, and its own placement follows the note.

export module modstore.heap:placer;

import modstore.std;
import modstore.format;
import modstore.medium;
import :allocator;
import :reader;
import :space;
import :unit_copy;
import :workspace;

export namespace modstore::internal {

/// Calls `pair(link, old)` for the links of a node and those of the one that it replaces, but for some that are the
/// same. Either may be null.
template <class Pair>
[[gnu::always_inline]] inline void line_up(std::span<const Ref> links, std::span<const Ref> old, Pair pair) {
  // Lining up the ends as well as the starts covers a link that was inserted or removed.
  while (!links.empty() && !old.empty() && old.back() &&
         (links.back().is_shadow() ? Shadow::of(links.back()).placed : links.back()) == old.back()) {
    links = links.first(links.size() - 1);
    old = old.first(old.size() - 1);
  }
#pragma clang loop unroll(disable)
  for (std::size_t i = 0; i < std::max(links.size(), old.size()); ++i) {
    pair(i < links.size() ? links[i] : Ref{}, i < old.size() ? old[i] : Ref{});
  }
}

class Placer {
 public:
  /// One shadow of a placement.
  struct Placed {
    Shadow* shadow;
    // In a plain placement, the node that it was copied from and takes the place of, if any.
    Ref replaced;
    const Node* old_node;

    [[nodiscard]] Extent extent() const { return {shadow->placed.unit(), shadow->contents().units()}; }
  };

  /// `reader` learns of the new nodes, and `update_reader` reads the old ones.
  Placer(Medium& medium, const Reader& reader, const Reader& update_reader)
      : medium_(medium),
        reader_(reader),
        update_reader_(update_reader),
        may_copy_at_once_(medium.in_place() != nullptr && update_reader.verifies_once()) {}

  /// The address in the pool of what `ref` names, which must have one.
  [[nodiscard]] static inline Ref resolve(Ref ref) { return ref.is_shadow() ? Shadow::of(ref).placed : ref; }

  /// Gives an address to every shadow that `roots` can reach, which take the place of `old_roots`. Nothing has changed
  /// if there is no room, which gives false, or if it throws `no_memory`.
  [[nodiscard]] inline bool allocate(std::span<const Ref> roots, std::span<const Ref> old_roots, Sequence birth,
                                     Allocator& allocator, const Policy& policy) {
    copied_ = may_copy_at_once_ && policy.is_fenced_next && allocator.start(0, policy) &&
              copy_at_once(roots, old_roots, birth, allocator, policy);
    return copied_ || allocate_in_steps(roots, old_roots, birth, allocator, policy);
  }

  /// Frees the addresses that `allocate` gave, which no commit links to.
  void take_back(Allocator& allocator);

  /// Writes the allocated shadows, unordered, and returns the sum of their fingerprints.
  inline std::uint64_t write(Sequence birth) { return copied_ ? finish_copies() : write_in_steps(birth); }

  /// Flushing moves a line out of the nearest caches, and the next update starts at these nodes.
  inline void prefetch_tops() const {
#pragma clang loop unroll(disable)
    for (const Placed& top : placed().first(std::min(count_, top_nodes))) reader_.prefetch<1>(top.shadow->placed);
  }

  /// Parents come first, level by level, which keeps short-lived upper nodes apart from leaves.
  [[nodiscard]] inline std::span<const Placed> placed() const { return {placed_.data(), count_}; }
  [[nodiscard]] inline bool is_plain() const { return plain_; }
  /// In a plain placement, the old nodes that lost a link and have no copy.
  [[nodiscard]] inline std::span<const Ref> unlinked() const { return unlinked_; }
  /// One entry for each link to a shadow of this placement, beyond the first.
  [[nodiscard]] inline std::span<const Ref> repeated_links() const { return repeated_; }
  [[nodiscard]] inline bool is_new(Ref ref) const { return ref.is_shadow() && Shadow::of(ref).placement == round_; }

  /// The node already in the pool that `shadow` is a copy of, or null.
  [[nodiscard]] inline Ref origin_of(const Shadow& shadow) const {
    Ref origin = shadow.origin;
    if (!origin.is_shadow()) [[likely]]
      return origin;
    while (origin.is_shadow() && (is_new(origin) || !Shadow::of(origin).placed)) origin = Shadow::of(origin).origin;
    return resolve(origin);
  }

  /// Calls `pair(link, old)` for each link of `shadow` that may differ from the one in `old` that it stands for, and
  /// for each of those that is gone. Either may be null. `old` are the links of its origin, or none.
  template <class Pair>
  [[gnu::always_inline]] static inline void compare(const Shadow& shadow, std::span<const Ref> old, Pair pair) {
    const std::span<const Ref> links = shadow.contents().refs();
    if (links.size() == old.size()) [[likely]]
      return shadow.for_each_touched([&](std::size_t i) __attribute__((always_inline)) { pair(links[i], old[i]); });
    line_up(links, old, pair);
  }

 private:
  static constexpr std::size_t top_nodes = 3;  // The directory, a head, and its root or tail.

  static constexpr std::size_t max_links = 255;
  /// A larger blob goes to the medium from where it was built.
  static constexpr std::size_t max_staged_size = std::size_t{64} << 10;

  static inline Tier tier_of(const Node& node) { return node.ref_count() == 0 ? Tier::leaf : Tier::branch; }

  inline void start_round() {
    if (++round_ == 0) round_ = 1;
    count_ = 0;
    plain_ = true;
    unlinked_.clear();
    repeated_.clear();
  }
  void note_change(Ref link, Ref old);

  // In one pass.
  class OnePass;
  bool copy_at_once(std::span<const Ref> roots, std::span<const Ref> old_roots, Sequence birth, Allocator& allocator,
                    const Policy& policy);
  std::uint64_t finish_copies();

  // In steps: finding, allocating and writing.
  std::uint64_t collect(std::span<const Ref> roots, std::span<const Ref> old_roots);
  bool allocate_in_steps(std::span<const Ref> roots, std::span<const Ref> old_roots, Sequence birth,
                         Allocator& allocator, const Policy& policy);
  std::uint64_t write_in_steps(Sequence birth);
  template <class Processor>
  std::uint64_t write_with(Sequence birth);
  std::uint64_t write_with_avx2(Sequence birth);
  std::uint64_t stream(const Shadow& shadow, Sequence birth);

  Medium& medium_;
  const Reader& reader_;
  const Reader& update_reader_;
  const bool may_copy_at_once_;
  bool copied_ = false;
  std::uint32_t round_ = 0;
  bool plain_ = true;
  std::vector<Placed> placed_;  // Only the first `count_`.
  std::size_t count_ = 0;
  std::vector<Ref> unlinked_;
  std::vector<Ref> repeated_;
};

}  // namespace modstore::internal
