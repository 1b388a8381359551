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
import :workspace;

export namespace modstore::internal {

class Placer {
 public:
  Placer(Medium& medium, const Reader& reader) : medium_(medium), reader_(reader) {}

  /// The address in the pool of what `ref` names, which must have one.
  [[nodiscard]] static inline Ref resolve(Ref ref) { return ref.is_shadow() ? Shadow::of(ref).placed : ref; }

  /// Gives an address to every shadow that `roots` can reach. False, with nothing changed, if there is no room.
  [[nodiscard]] bool allocate(std::span<const Ref> roots, Sequence birth, Allocator& allocator, Demand demand) {
    std::uint64_t remaining = collect(roots);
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
    for (Shadow* shadow : shadows_) {
      if (shadow->placed) allocator.space().release({shadow->placed.unit(), shadow->contents().units()});
      shadow->placed = {};
    }
    return false;
  }

  /// Writes the allocated shadows, unordered, and returns the sum of their fingerprints.
  std::uint64_t write(Sequence birth) {
    std::uint64_t digest = 0;
    const std::uint64_t seed = reader_.seed();
    for (const Shadow* shadow : shadows_) {
      const Node& node = shadow->contents();
      const Node header{0, node.size, node.meta | Node::pack({}, 0, birth)};
      const bool streamed = node.size > max_staged_size && node.ref_count() == 0;
      digest += streamed ? stream(header, *shadow, seed) : stage(header, *shadow, seed);
      reader_.trust(shadow->placed.unit());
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

  [[gnu::always_inline]] inline std::uint64_t stage(const Node& header, const Shadow& shadow, std::uint64_t seed) {
    auto* placed = reinterpret_cast<Node*>(medium_.stage(shadow.placed.offset(), header.size));
    const Node& node = shadow.contents();
    std::memcpy(placed, &node, header.size);
    placed->meta = header.meta;
    Ref* const to = placed->refs().data();
    const Ref* const from = node.refs().data();
    shadow.for_each_touched([&](std::size_t i) {
      if (from[i].is_shadow()) to[i] = Shadow::of(from[i]).placed;
    });
    // A node without links is hashed where it was built: reading back what was just stored is slower.
    const std::uint64_t print =
        fingerprint(header, header.ref_count() == 0 ? &node + 1 : placed + 1, shadow.placed.unit(), seed);
    placed->checksum = static_cast<std::uint32_t>(print);
    return print;
  }

  [[gnu::noinline]] std::uint64_t stream(Node header, const Shadow& shadow, std::uint64_t seed) {
    const Node& node = shadow.contents();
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
