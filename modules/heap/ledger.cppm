// Volatile reference counts. A node has one link to it unless the ledger says otherwise.
//
// Counting each link of a copied node would cost a cache miss a child. Instead the copy takes over the links of the
// node that it replaces, which is then "hollow", and only the links that differ are counted. Nearly always the hollow
// node dies in the same commit. If it does not, because a snapshot or a clone has it too, its links are counted anew.

export module modstore.heap:ledger;

import modstore.std;
import modstore.format;
import :limbo;
import :placer;
import :reader;
import :ref_map;
import :workspace;

export namespace modstore::internal {

class Ledger {
 public:
  Ledger(const Reader& reader, Limbo& limbo) : reader_(reader), limbo_(limbo) {}

  /// Says that `links` links, more than one, lead to `node`.
  void set_shared(Ref node, std::uint64_t links) { counts_[node].links = links; }

  /// Calls `visit(node, links)` for every node with more than one link.
  template <class Visit>
  void for_each_shared(Visit visit) const {
    counts_.for_each([&](Ref node, const Count& count) { visit(node, std::uint64_t{count.links}); });
  }

  /// Accounts for a placement that made `roots` reachable, and for `dropped` ceasing to be roots, in commit `now`.
  void settle(const Placer& placer, std::span<const Ref> roots, std::span<const Ref> dropped, Sequence now) {
    if (settle_unshared(placer, roots, dropped, now)) return;
    for (const Ref root : roots) link(placer, root);
    for (const Ref repeated : placer.repeated_links()) ++counts_[Placer::resolve(repeated)].links;
    for (Shadow* shadow : placer.shadows()) hand_over(placer, *shadow);
    for (const Ref root : dropped) unlink(root);
    refill_survivors();
    for (const Ref node : touched_) conclude(node, now);
    touched_.clear();
  }

  /// Takes away one link to each of `roots`.
  void drop(std::span<const Ref> roots) {
    for (const Ref root : roots) {
      if (!root) continue;
      Count* count = counts_.find(root);
      if (count == nullptr) {
        doomed_.push_back(root);
      } else if (--count->links == 1) {
        counts_.erase(root);
      }
    }
  }

  /// Retires up to `budget` of the nodes that nothing links to any more. Dropping a large container thus takes many
  /// commits and stalls none. A damaged node is leaked with all below it: its links cannot be trusted.
  inline void bury(std::size_t budget, Sequence now) {
    for (; budget > 0 && !doomed_.empty(); --budget) {
      const Ref ref = doomed_.back();
      doomed_.pop_back();
      if (const Node* node = reader_.try_load(ref)) {
        limbo_.retire({{ref.unit(), node->units()}, node->birth(), now});
        drop(node->refs());
      }
    }
  }

 private:
  struct Count {
    std::uint64_t links : 63 = 1;
    std::uint64_t hollow : 1 = 0;
  };

  /// Calls `exchange(added, removed)` with the links that turn `old` into those of `shadow`. Either may be null.
  template <class Exchange>
  [[gnu::always_inline]] static inline void compare(const Shadow& shadow, std::span<const Ref> old, Exchange exchange) {
    std::span<const Ref> links = shadow.contents().refs();
    if (links.size() == old.size()) [[likely]] {
      shadow.for_each_touched([&](std::size_t i) {
        if (Placer::resolve(links[i]) != old[i]) exchange(links[i], old[i]);
      });
      return;
    }
    // Lining up the ends as well as the starts covers a link that was inserted or removed.
    while (!links.empty() && !old.empty() && Placer::resolve(links.back()) == old.back()) {
      links = links.first(links.size() - 1);
      old = old.first(old.size() - 1);
    }
    for (std::size_t i = 0; i < std::max(links.size(), old.size()); ++i) {
      const Ref added = i < links.size() ? links[i] : Ref{};
      const Ref removed = i < old.size() ? old[i] : Ref{};
      if (Placer::resolve(added) != removed) exchange(added, removed);
    }
  }

  /// The usual commit links to no old node anew, and replaces only nodes that have one link, which it removes. Then
  /// every replaced node dies and nothing needs counting. False, with nothing changed, for any other commit.
  inline bool settle_unshared(const Placer& placer, std::span<const Ref> roots, std::span<const Ref> dropped,
                              Sequence now) {
    bool usual = placer.repeated_links().empty() && roots.size() == dropped.size();
    const auto exchange = [&](Ref added, Ref removed) __attribute__((always_inline)) {
      usual &= !added || placer.is_new(added);
      if (removed) unlinked_.push_back(removed);
    };
    unlinked_.clear();
    for (std::size_t i = 0; usual && i < roots.size(); ++i) {
      if (roots[i] != dropped[i]) exchange(roots[i], dropped[i]);
    }
    const bool any_shared = counts_.size() != 0;
    std::size_t next = 0;  // Shadows come parents first, so their origins come in the order that they were unlinked.
    std::size_t retired = 0;
    for (const Shadow* shadow : placer.shadows()) {
      std::span<const Ref> old;
      if (const Ref origin = placer.origin_of(*shadow)) {
        while (next < unlinked_.size() && unlinked_[next] != origin) ++next;
        const Node* node = next < unlinked_.size() ? reader_.try_load(origin) : nullptr;
        usual &= node != nullptr && node->birth() < now && !(any_shared && counts_.find(origin) != nullptr);
        if (!usual) break;
        unlinked_[next++] = {};
        limbo_.retire({{origin.unit(), node->units()}, node->birth(), now});
        ++retired;
        old = node->refs();
      }
      compare(*shadow, old, exchange);
    }
    if (!usual) [[unlikely]] {
      limbo_.take_back(retired);
    } else if (retired != unlinked_.size()) {
      drop(unlinked_);
    }
    return usual;
  }

  /// The first link to a new node is the one that goes without saying.
  inline void link(const Placer& placer, Ref ref) {
    if (!ref || placer.is_new(ref)) return;
    const Ref node = Placer::resolve(ref);
    ++counts_[node].links;
    touched_.push_back(node);
  }

  inline void unlink(Ref node) {
    if (!node) return;
    --counts_[node].links;
    touched_.push_back(node);
  }

  /// The links of `origin`, which is hollow from now on; or none, if they have been handed over already.
  inline std::span<const Ref> hollow_out(Ref origin) {
    const Node* node = origin ? reader_.try_load(origin) : nullptr;
    if (node == nullptr) return {};
    Count& count = counts_[origin];
    if (count.hollow) return {};
    count.hollow = 1;
    hollow_.push_back(origin);
    return node->refs();
  }

  inline void hand_over(const Placer& placer, const Shadow& shadow) {
    compare(shadow, hollow_out(placer.origin_of(shadow)), [&](Ref added, Ref removed) {
      link(placer, added);
      unlink(removed);
    });
  }

  /// Gives their links back to the hollow nodes that something still links to. That may rescue further hollow nodes.
  inline void refill_survivors() {
    while (!hollow_.empty()) {
      const Ref ref = hollow_.back();
      hollow_.pop_back();
      Count& count = counts_[ref];
      if (!count.hollow || count.links == 0) continue;
      count.hollow = 0;
      touched_.push_back(ref);
      for (const Ref child : reader_.load(ref).refs()) {
        if (!child) continue;
        Count& of_child = counts_[child];
        if (of_child.links++ == 0 && of_child.hollow) hollow_.push_back(child);
        touched_.push_back(child);
      }
    }
  }

  inline void conclude(Ref ref, Sequence now) {
    const Count* found = counts_.find(ref);
    if (found == nullptr || found->links > 1) return;
    const Count count = *found;
    counts_.erase(ref);
    if (count.links == 1) return;
    if (!count.hollow) {
      doomed_.push_back(ref);
    } else if (const Node* node = reader_.try_load(ref)) {
      limbo_.retire({{ref.unit(), node->units()}, node->birth(), now});
    }
  }

  const Reader& reader_;
  Limbo& limbo_;
  RefMap<Count> counts_;      // Between settlements, only nodes with more than one link.
  std::vector<Ref> touched_;  // Nodes whose count this settlement changed.
  std::vector<Ref> hollow_;
  std::vector<Ref> unlinked_;
  std::vector<Ref> doomed_;  // Nodes without links, whose own links are still counted.
};

}  // namespace modstore::internal
