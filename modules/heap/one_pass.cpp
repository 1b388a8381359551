// Placing a small commit on persistent memory. Each shadow is visited once: it gets its address when the link to it is
// met, and is copied there. Hashing waits until all are copied, since reading back what was just stored stalls, and
// each node's flush then runs beside the hashing of the next.

module modstore.heap;

import modstore.std;

namespace modstore::internal {

class Placer::OnePass {
 public:
  /// False if it meets more than it is for, or finds no room at once. `count_` then covers what has an address.
  [[gnu::always_inline]] static inline bool copy(Placer& placer, Space& space, const Ref* roots, const Ref* old_roots,
                                                 std::size_t root_count, Sequence birth) {
    OnePass pass(placer, space, birth);
    const bool done = pass.copy_all(roots, old_roots, root_count);
    placer.count_ = pass.end_ - placer.placed_.data();
    return done;
  }

  template <class Processor>
  [[gnu::always_inline]] static inline std::uint64_t finish(Placer& placer) {
    Medium& medium = placer.medium_;
    const Reader& reader = placer.reader_;
    std::byte* const base = medium.in_place();
    reader.follow_medium();
    std::uint64_t digest = 0;
#pragma clang loop unroll(disable)
    for (const Placed& each : placer.placed()) {
      const Node& built = each.shadow->contents();
      const std::uint64_t unit = each.shadow->placed.unit();
      Node& copy = *reinterpret_cast<Node*>(base + (unit * unit_size));
      // A node without links is hashed where it was built, which is surer to be in the cache.
      digest += finish_in_place<Processor>(medium, copy, built.ref_count() == 0 ? built : copy, unit, reader.seed());
      reader.trust(unit);
    }
    return digest;
  }

 private:
  /// Larger commits gain nothing, and would lose their work if they ran out of room.
  static constexpr std::size_t max_nodes = 1024;

  [[gnu::always_inline]] inline OnePass(Placer& placer, Space& space, Sequence birth)
      : placer_(placer),
        space_(space),
        birth_(birth),
        end_(placer.placed_.data()),
        limit_(end_ + std::min(placer.placed_.size(), max_nodes)) {}

  /// Makes `link`, which stands where `old` stood, lead into the pool.
  [[gnu::always_inline]] inline bool follow(Ref& link, Ref old) {
    const Ref built = link;
    if (built.is_shadow()) {
      Shadow& shadow = Shadow::of(built);
      if (!shadow.placed) [[likely]] {
        const std::uint64_t units = shadow.contents().units();
        if (end_ == limit_ || units > max_staged_size / unit_size) [[unlikely]]
          return false;
        const std::uint64_t first = space_.allocate(units, tier_of(shadow.contents()));
        if (first == Space::none) [[unlikely]]
          return false;
        shadow.placement = placer_.round_;
        link = shadow.placed = Ref::to_pool({first, units}, birth_);
        end_->shadow = &shadow;
        end_++->replaced = old;
        return true;
      }
      link = shadow.placed;
    }
    if (built != old) [[unlikely]]
      placer_.note_change(built, old);
    return true;
  }

  [[gnu::always_inline]] inline bool copy_all(const Ref* roots, const Ref* old_roots, std::size_t root_count) {
#pragma clang loop unroll(disable)
    for (std::size_t i = 0; i < root_count; ++i) {
      if (Ref root = roots[i]; root != old_roots[i] && !follow(root, old_roots[i])) return false;
    }
    std::byte* const base = placer_.medium_.in_place();
    for (Placed* next = placer_.placed_.data(); next != end_; ++next) {
      const Shadow& shadow = *next->shadow;
      const Node& built = shadow.contents();
      Node& copy = *reinterpret_cast<Node*>(base + shadow.placed.offset());
      copy_units(&copy, &built, built.units());
      copy.meta = built.meta | Node::pack({}, 0, birth_);

      // An origin has been verified, or was written by this process.
      const Ref replaced = next->replaced;
      const bool is_copy = replaced && placer_.origin_of(shadow) == replaced;
      const Node* const old = is_copy ? reinterpret_cast<const Node*>(base + replaced.offset()) : nullptr;
      next->old_node = old;
      const std::size_t count = built.ref_count();
      if (old == nullptr || old->ref_count() != count || count > 64) [[unlikely]] {
        OnePass apart = *this;  // So that this one can stay in registers.
        const bool followed = apart.follow_all(*next, copy);
        end_ = apart.end_;
        if (!followed) return false;
        continue;
      }
      const std::uint64_t slots = count == 64 ? Shadow::all : (std::uint64_t{1} << count) - 1;
      for (std::uint64_t rest = shadow.touched & slots; rest != 0; rest &= rest - 1) {
        const int slot = std::countr_zero(rest);
        Ref link = built.refs().data()[slot];
        if (!follow(link, old->refs().data()[slot])) return false;
        copy.refs().data()[slot] = link;
      }
    }
    return true;
  }

  /// For a node that is new, or whose links do not line up with the old one's.
  [[gnu::noinline]] bool follow_all(Placed& placed, Node& copy) {
    if (placed.old_node == nullptr && placed.replaced) placer_.unlinked_.push_back(std::exchange(placed.replaced, {}));
    bool followed = true;
    compare(*placed.shadow, placed.old_node != nullptr ? placed.old_node->refs() : std::span<const Ref>(),
            [&](Ref link, Ref old) { followed = followed && follow(link, old); });
    for (Ref& link : copy.refs()) link = resolve(link);
    return followed;
  }

  Placer& placer_;
  Space& space_;
  Sequence birth_;
  Placed* end_;
  const Placed* limit_;
};

bool Placer::copy_at_once(std::span<const Ref> roots, std::span<const Ref> old_roots, Sequence birth,
                          Allocator& allocator, const Policy& policy) {
  invariant(roots.size() == old_roots.size());
  start_round();
  if (Tuned<OnePass::copy>::call(*this, allocator.space(), roots.data(), old_roots.data(), roots.size(), birth) &&
      allocator.finish(policy)) [[likely]]
    return true;
  take_back(allocator);
  return false;
}

std::uint64_t Placer::finish_copies() {
  return Tuned<OnePass::finish<AnyProcessor>, OnePass::finish<Avx2>>::call(*this);
}

}  // namespace modstore::internal
