// Turns the shadows that some roots can reach into nodes in the pool. Superseded shadows are never written.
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

class Placer {
 public:
  Placer(Medium& medium, const Reader& reader) : medium_(medium), reader_(reader) {}

  /// The address in the pool of what `ref` names, which must have one.
  [[nodiscard]] static inline Ref resolve(Ref ref) { return ref.is_shadow() ? Shadow::of(ref).placed : ref; }

  /// Gives an address to every shadow that `roots` can reach. Nothing has changed if there is no room, which gives
  /// false, or if it throws `no_memory`.
  [[nodiscard]] bool allocate(std::span<const Ref> roots, Sequence birth, Allocator& allocator, Demand demand) {
    std::uint64_t remaining = 0;
    try {
      remaining = collect(roots);
    } catch (const std::bad_alloc&) {
      throw out_of_memory(medium_.path());
    }
    allocator.start(remaining);
    for (Shadow* shadow : shadows_) {
      const std::uint64_t units = shadow->contents().units();
      const Tier tier = shadow->contents().ref_count() == 0 ? Tier::leaf : Tier::branch;
      const std::uint64_t first = allocator.allocate(units, tier, remaining, demand);
      if (first == Space::none) break;
      shadow->placed = Ref::to_pool({first, units}, birth);
      remaining -= units;
    }
    if (remaining == 0 && allocator.finish(demand)) return true;
    take_back(allocator);
    return false;
  }

  /// Frees the addresses that `allocate` gave, which no commit links to.
  void take_back(Allocator& allocator) {
    for (Shadow* shadow : shadows_) {
      if (shadow->placed) allocator.space().release({shadow->placed.unit(), shadow->contents().units()});
      shadow->placed = {};
    }
  }

  /// Writes the allocated shadows, unordered, and returns the sum of their fingerprints.
  std::uint64_t write(Sequence birth) {
    std::uint64_t digest = 0;
    const std::uint64_t seed = reader_.seed();
    reader_.follow_medium();
    // Reading back what was just stored stalls. So where staged memory lasts, a few nodes are copied before any is
    // hashed.
    const std::size_t group = medium_.kind() == MediumKind::file ? 1 : max_group;
    for (std::span<Shadow* const> rest = shadows_; !rest.empty();) {
      const std::size_t count = std::min(group, rest.size());
      std::array<Node*, max_group> copies;
#pragma clang loop unroll(disable)
      for (std::size_t i = 0; i < count; ++i) copies[i] = stage(*rest[i], birth);
#pragma clang loop unroll(disable)
      for (std::size_t i = 0; i < count; ++i) {
        digest += copies[i] != nullptr ? seal(*copies[i], *rest[i], seed) : stream(*rest[i], birth, seed);
        reader_.trust(rest[i]->placed.unit());
      }
      rest = rest.subspan(count);
    }
    return digest;
  }

  /// Flushing moves a line out of the nearest caches, and the next update starts at these nodes.
  inline void prefetch_tops() const {
    for (const Shadow* shadow : shadows().first(std::min(shadows_.size(), top_nodes)))
      reader_.prefetch<1>(shadow->placed);
  }

  /// The shadows of this placement.
  [[nodiscard]] inline std::span<Shadow* const> shadows() const { return shadows_; }
  /// One entry for each link to a shadow of this placement, beyond the first.
  [[nodiscard]] inline std::span<const Ref> repeated_links() const { return repeated_; }
  [[nodiscard]] inline bool is_new(Ref ref) const { return ref.is_shadow() && Shadow::of(ref).placement == round_; }

  /// The node already in the pool that `shadow` replaces, or null.
  [[nodiscard]] inline Ref origin_of(const Shadow& shadow) const {
    Ref origin = shadow.origin;
    while (origin.is_shadow() && (is_new(origin) || !Shadow::of(origin).placed)) origin = Shadow::of(origin).origin;
    return resolve(origin);
  }

 private:
  static constexpr std::size_t max_staged_size = std::size_t{64} << 10;
  static constexpr std::size_t max_group = 16;
  static constexpr std::size_t top_nodes = 3;  // The directory, a head, and its root or tail.

  /// Lists the shadows level by level, which keeps short-lived upper nodes apart from leaves. Returns their units.
  std::uint64_t collect(std::span<const Ref> roots) {
    if (++round_ == 0) round_ = 1;
    shadows_.clear();
    repeated_.clear();
#pragma clang loop unroll(disable)
    for (const Ref root : roots) collect_link(root);
    std::uint64_t units = 0;
    for (std::size_t next = 0; next < shadows_.size(); ++next) {  // NOLINT(modernize-loop-convert): the list grows
      const Shadow& shadow = *shadows_[next];
      const Ref* links = shadow.contents().refs().data();
      units += shadow.contents().units();
      shadow.for_each_touched([&](std::size_t i) __attribute__((always_inline)) { collect_link(links[i]); });
    }
    return units;
  }

  [[gnu::always_inline]] inline void collect_link(Ref link) {
    if (!link.is_shadow()) return;
    Shadow* shadow = &Shadow::of(link);
    if (shadow->placement == round_) [[unlikely]] {
      repeated_.push_back(link);
    } else if (!shadow->placed) {
      shadow->placement = round_;
      shadows_.push_back(shadow);
    }
  }

  /// The shadow's copy, which lacks only its checksum; or null for a blob so large that it is streamed instead.
  [[gnu::always_inline]] inline Node* stage(const Shadow& shadow, Sequence birth) {
    const Node& node = shadow.contents();
    invariant(shadow.placed && node.size <= shadow.capacity);
    if (node.size > max_staged_size && node.ref_count() == 0) [[unlikely]]
      return nullptr;
    auto* copy = reinterpret_cast<Node*>(medium_.stage(shadow.placed.offset(), node.units() * unit_size));
    copy_units(copy, &node, node.units());
    copy->meta = node.meta | Node::pack({}, 0, birth);
    Ref* const to = reinterpret_cast<Ref*>(copy + 1);
    const Ref* const from = node.refs().data();
    shadow.for_each_touched([&](std::size_t i) {
      if (from[i].is_shadow()) to[i] = Shadow::of(from[i]).placed;
    });
    return copy;
  }

  [[gnu::always_inline]] static inline std::uint64_t seal(Node& copy, const Shadow& shadow, std::uint64_t seed) {
    // A node without links is hashed where it was built, which is surer to be in the cache.
    const Node& source = copy.ref_count() == 0 ? shadow.contents() : copy;
    const std::uint64_t print = fingerprint(copy, &source + 1, shadow.placed.unit(), seed);
    copy.checksum = static_cast<std::uint32_t>(print);
    return print;
  }

  [[gnu::noinline]] std::uint64_t stream(const Shadow& shadow, Sequence birth, std::uint64_t seed) {
    const Node& node = shadow.contents();
    Node header{0, node.size, node.meta | Node::pack({}, 0, birth)};
    const std::uint64_t print = fingerprint(header, &node + 1, shadow.placed.unit(), seed);
    header.checksum = static_cast<std::uint32_t>(print);
    std::memcpy(medium_.stage(shadow.placed.offset(), sizeof header), &header, sizeof header);
    medium_.write(shadow.placed.offset() + sizeof header,
                  std::as_bytes(std::span(node.payload(), node.payload_size())));
    return print;
  }

  Medium& medium_;
  const Reader& reader_;
  std::uint32_t round_ = 0;
  std::vector<Shadow*> shadows_;
  std::vector<Ref> repeated_;
};

}  // namespace modstore::internal
