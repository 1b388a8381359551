// Turns the shadows that some roots can reach into nodes in the pool. Superseded shadows are never written.
//
// A placed shadow keeps its contents and notes its address. So a later transaction can go on building on it while
// this happens, and its own placement follows the note.

export module modstore.heap:placer;

import modstore.std;
import modstore.format;
import modstore.medium;
import :allocator;
import :link_scan;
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
    allocator.start();
    for (Shadow* shadow : shadows_) {
      const std::uint64_t units = shadow->node().units();
      const Tier tier = shadow->node().ref_count() == 0 ? Tier::leaf : Tier::branch;
      const std::uint64_t first = allocator.allocate(units, tier, remaining, demand);
      if (first == Space::none) break;
      shadow->placed = Ref::to_pool({first, units}, birth);
      remaining -= units;
    }
    if (remaining == 0 && allocator.finish(demand)) return true;
    for (Shadow* shadow : shadows_) {
      if (shadow->placed) allocator.space().release({shadow->placed.unit(), shadow->node().units()});
      shadow->placed = {};
    }
    return false;
  }

  /// Writes the allocated shadows, unordered, and returns the sum of their fingerprints.
  std::uint64_t write(Sequence birth) {
    std::uint64_t digest = 0;
    for (Shadow* shadow : shadows_) {
      const Node& node = shadow->node();
      const Node header{0, node.size, Node::pack(node.kind(), node.ref_count(), birth)};
      const bool streamed = node.ref_count() == 0 && node.size > max_staged_size;
      digest += streamed ? stream(header, node, shadow->placed) : stage(header, node, shadow->placed);
      reader_.trust(shadow->placed.unit());
    }
    return digest;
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

  /// Lists the shadows level by level, which keeps short-lived upper nodes apart from leaves. Returns their units.
  std::uint64_t collect(std::span<const Ref> roots) {
    if (++round_ == 0) round_ = 1;
    shadows_.clear();
    repeated_.clear();
    collect_links(roots);
    std::uint64_t units = 0;
    for (std::size_t next = 0; next < shadows_.size(); ++next) {  // NOLINT(modernize-loop-convert): the list grows
      const Node& node = shadows_[next]->node();
      units += node.units();
      collect_links(node.refs());
    }
    return units;
  }

  inline void collect_links(std::span<const Ref> links) {
    for_each_shadow(links, [&](std::size_t i) {
      Shadow& shadow = Shadow::of(links[i]);
      if (shadow.placement == round_) {
        repeated_.push_back(links[i]);
      } else if (!shadow.placed) {
        shadow.placement = round_;
        shadows_.push_back(&shadow);
      }
    });
  }

  inline std::uint64_t stage(const Node& header, const Node& node, Ref place) {
    const std::size_t padded = node.units() * unit_size;
    std::byte* bytes = medium_.stage(place.offset(), padded);
    std::memset(bytes + padded - unit_size, 0, unit_size);
    auto* placed = reinterpret_cast<Node*>(bytes);
    *placed = header;
    std::memcpy(placed + 1, &node + 1, node.size - sizeof(Node));
    const std::span<const Ref> links = node.refs();
    for_each_shadow(links, [&](std::size_t i) { placed->refs()[i] = Shadow::of(links[i]).placed; });
    const std::uint64_t print = fingerprint(header, placed + 1, place.unit(), reader_.seed());
    placed->checksum = static_cast<std::uint32_t>(print);
    return print;
  }

  std::uint64_t stream(Node header, const Node& node, Ref place) {
    const std::uint64_t print = fingerprint(header, &node + 1, place.unit(), reader_.seed());
    header.checksum = static_cast<std::uint32_t>(print);
    std::memcpy(medium_.stage(place.offset(), sizeof header), &header, sizeof header);
    medium_.write(place.offset() + sizeof header, std::as_bytes(std::span(node.payload(), node.payload_size())));
    return print;
  }

  Medium& medium_;
  const Reader& reader_;
  std::uint32_t round_ = 0;
  std::vector<Shadow*> shadows_;
  std::vector<Ref> repeated_;
};

}  // namespace modstore::internal
