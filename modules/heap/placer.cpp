// Placing in steps: finding the shadows, finding room for all of them, and writing them.

module modstore.heap;

import modstore.std;

namespace modstore::internal {
namespace {

/// A large batch has left the cache by the time that it is placed, so each pass asks for what lies this far ahead.
constexpr std::ptrdiff_t ahead = 8;

inline void prefetch_units(const void* start, std::uint64_t units) {
#pragma clang loop unroll(disable)
  for (std::uint64_t unit = 0; unit < std::min<std::uint64_t>(units, 16); ++unit)
    __builtin_prefetch(static_cast<const std::byte*>(start) + (unit * unit_size));
}

}  // namespace

/// For a link that does not lead to a new shadow met for the first time, and is not simply the old one.
[[gnu::noinline]] void Placer::note_change(Ref link, Ref old) {
  if (is_new(link)) {
    repeated_.push_back(link);
    plain_ = false;
  } else if (link) {
    plain_ = plain_ && resolve(link) == old;
  } else {
    unlinked_.push_back(old);
  }
}

/// Lists the shadows, and returns their units.
inline std::uint64_t Placer::collect(std::span<const Ref> roots, std::span<const Ref> old_roots) {
  start_round();
  const std::uint32_t round = round_;
  plain_ = roots.size() == old_roots.size();
  if (placed_.size() < roots.size() + max_links) placed_.resize(roots.size() + max_links + 16);

  Placed* end = placed_.data();
  const auto follow = [&](Ref link, Ref old) __attribute__((always_inline)) {
    if (link.is_shadow()) {
      if (Shadow& shadow = Shadow::of(link); shadow.placement != round && !shadow.placed) [[likely]] {
        shadow.placement = round;
        end->shadow = &shadow;
        end++->replaced = old;
        return;
      }
    }
    if (link != old) note_change(link, old);
  };
#pragma clang loop unroll(disable)
  for (std::size_t i = 0; i < roots.size(); ++i) follow(roots[i], plain_ ? old_roots[i] : Ref{});

  std::uint64_t units = 0;
  const Placed* roomy_end = placed_.data() + placed_.size() - max_links;
  for (Placed* next = placed_.data(); next != end; ++next) {
    if (end > roomy_end) [[unlikely]] {
      const Placed* const old_start = placed_.data();
      const std::array<std::ptrdiff_t, 2> positions = {next - old_start, end - old_start};
      placed_.resize(2 * placed_.size());
      next = placed_.data() + positions[0];
      end = placed_.data() + positions[1];
      roomy_end = placed_.data() + placed_.size() - max_links;
    }
    if (end - next > 2 * ahead) {
      prefetch_units(next[2 * ahead].shadow, 2);
      const Placed& soon = next[ahead];
      if (soon.replaced && !soon.replaced.is_shadow())
        prefetch_units(medium_.base() + soon.replaced.offset(), soon.replaced.length_hint());
      prefetch_units(soon.shadow + 1, units_for(Node::size_for(soon.shadow->contents().ref_count(), 0)));
      const Shadow& sooner = *next[ahead / 2].shadow;
      sooner.for_each_touched([&](std::size_t slot) {
        if (const Ref link = sooner.contents().refs()[slot]; link.is_shadow()) __builtin_prefetch(&Shadow::of(link));
      });
    }
    const Shadow& shadow = *next->shadow;
    units += shadow.contents().units();
    const Ref replaced = next->replaced;
    const Node* old = replaced && origin_of(shadow) == replaced ? update_reader_.try_load(replaced) : nullptr;
    next->old_node = old;
    if (old == nullptr && replaced) {
      unlinked_.push_back(replaced);
      next->replaced = {};
    }
    compare(shadow, old != nullptr ? old->refs() : std::span<const Ref>(), follow);
  }
  count_ = end - placed_.data();
  return units;
}

bool Placer::allocate_in_steps(std::span<const Ref> roots, std::span<const Ref> old_roots, Sequence birth,
                               Allocator& allocator, const Policy& policy) {
  std::uint64_t remaining = 0;
  try {
    remaining = collect(roots, old_roots);
  } catch (const std::bad_alloc&) {
    throw out_of_memory(medium_.path());
  }
  const std::span all(placed_.data(), count_);
  if (policy.packed_avoiding) [[unlikely]] {  // The small ones then fill what the large ones leave.
    std::ranges::sort(all, {},
                      [](const Placed& each) { return std::pair(~each.shadow->contents().units(), each.shadow); });
  }
  const bool easy = allocator.start(remaining, policy);
  Space& space = allocator.space();
  for (const Placed& each : all) {
    if (std::to_address(all.end()) - &each > 2 * ahead) prefetch_units((&each)[2 * ahead].shadow, 2);
    Shadow& shadow = *each.shadow;
    const std::uint64_t units = shadow.contents().units();
    const Tier tier = tier_of(shadow.contents());
    std::uint64_t first = easy ? space.allocate(units, tier) : Space::none;
    if (first == Space::none) [[unlikely]] {
      first = allocator.allocate_slowly(units, tier, remaining, policy);
      if (first == Space::none) break;
    }
    shadow.placed = Ref::to_pool({first, units}, birth);
    remaining -= units;
  }
  const bool fits = remaining == 0 && allocator.finish(policy);
  if (!fits) [[unlikely]]
    take_back(allocator);
  if (policy.packed_avoiding) [[unlikely]]
    space.finish_packing();
  return fits;
}

void Placer::take_back(Allocator& allocator) {
  for (const Placed& each : placed()) {
    const Ref address = std::exchange(each.shadow->placed, {});
    if (address) allocator.space().release({address.unit(), each.shadow->contents().units()});
  }
}

template <class Processor>
[[gnu::always_inline]] inline std::uint64_t Placer::write_with(Sequence birth) {
  constexpr std::size_t max_group = 16;
  const std::uint64_t seed = reader_.seed();
  const std::uint64_t born = Node::pack({}, 0, birth);
  // Reading back what was just stored stalls. So where staged memory lasts, a few nodes are copied before any is
  // hashed.
  const std::size_t group = medium_.kind() == MediumKind::file ? 1 : max_group;
  std::uint64_t digest = 0;
  for (std::span<const Placed> rest = placed(); !rest.empty();) {
    const std::size_t count = std::min(group, rest.size());
    std::array<Node*, max_group> copies;
#pragma clang loop unroll(disable)
    for (std::size_t i = 0; i < count; ++i) {
      const Shadow& shadow = *rest[i].shadow;
      const Node& node = shadow.contents();
      if (i + (2 * ahead) < rest.size()) {
        prefetch_units(rest[i + (2 * ahead)].shadow, 1);
        prefetch_units(rest[i + ahead].shadow + 1, rest[i + ahead].shadow->capacity / unit_size);
      }
      invariant(shadow.placed && node.size <= shadow.capacity);
      if (node.size > max_staged_size) [[unlikely]] {
        copies[i] = nullptr;
        continue;
      }
      const std::uint64_t units = node.units();
      Node* const copy = copies[i] = reinterpret_cast<Node*>(medium_.stage(shadow.placed.offset(), units * unit_size));
      copy_units(copy, &node, units);
      copy->meta = node.meta | born;
      Ref* const to = reinterpret_cast<Ref*>(copy + 1);
      const Ref* const from = node.refs().data();
      shadow.for_each_touched([&](std::size_t slot) __attribute__((always_inline)) { to[slot] = resolve(from[slot]); });
    }
#pragma clang loop unroll(disable)
    for (std::size_t i = 0; i < count; ++i) {
      const Shadow& shadow = *rest[i].shadow;
      const Node& node = shadow.contents();
      const std::uint64_t unit = shadow.placed.unit();
      if (Node* const copy = copies[i]) [[likely]] {
        // A node without links is hashed where it was built, which is surer to be in the cache.
        const std::uint64_t body =
            Processor::hash(node.ref_count() == 0 ? &node + 1 : copy + 1, node.size - sizeof(Node));
        const std::uint64_t print = fingerprint_of_hash(body, node.meta | born, node.size, unit, seed);
        copy->checksum = static_cast<std::uint32_t>(print);
        digest += print;
      } else {
        digest += stream(shadow, birth);
      }
      reader_.trust(unit);
    }
    rest = rest.subspan(count);
  }
  return digest;
}

#ifdef __x86_64__
[[gnu::target("avx2,bmi,bmi2")]] std::uint64_t Placer::write_with_avx2(Sequence birth) {
  return write_with<Avx2>(birth);
}
#endif

std::uint64_t Placer::write_in_steps(Sequence birth) {
  reader_.follow_medium();
#ifdef __x86_64__
  if (has_avx2()) return write_with_avx2(birth);
#endif
  return write_with<AnyProcessor>(birth);
}

std::uint64_t Placer::stream(const Shadow& shadow, Sequence birth) {
  const Node& node = shadow.contents();
  invariant(node.ref_count() == 0);
  Node header{0, node.size, node.meta | Node::pack({}, 0, birth)};
  const std::uint64_t print = fingerprint(header, &node + 1, shadow.placed.unit(), reader_.seed());
  header.checksum = static_cast<std::uint32_t>(print);
  std::memcpy(medium_.stage(shadow.placed.offset(), sizeof header), &header, sizeof header);
  medium_.write(shadow.placed.offset() + sizeof header, std::as_bytes(std::span(node.payload(), node.payload_size())));
  return print;
}

}  // namespace modstore::internal
