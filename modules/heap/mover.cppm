// Moves the nodes of a version out of a stretch of the pool. That is path copying with no change of content, so an
// ordinary commit makes it durable. A node with several links gets one copy, and stays shared.
//
// Nodes do not know their parents, so finding them takes a walk of the version. The walk of a pinned version needs no
// lock, and a second one, of the newest version, then visits only what is new.

export module modstore.heap:mover;

import modstore.std;
import modstore.format;
import :bitmap;
import :placer;
import :reader;
import :ref_map;
import :workspace;

export namespace modstore::internal {

/// Its members throw `corruption` at a damaged node.
class Mover {
 public:
  Mover(const Reader& reader, Extent stretch) : reader_(reader), surveyed_(stretch), workspace_(reader) {}

  /// Notes which nodes under `roots` lie in the stretch or lead to one that does. Versions that were surveyed before
  /// must still be pinned. Gives up early, and leaves this unusable, once `stop` is set.
  void survey(const Roots& roots, const std::atomic<bool>* stop = nullptr) {
    stop_ = stop;
    for (const Ref root : {roots.containers, roots.system}) is_affected(root, 0);
  }

  /// Shadows for the surveyed `roots` that have nothing in `stretch`, which is part of the surveyed one. Those of an
  /// earlier call are void.
  Roots copy(const Roots& roots, Extent stretch) {
    stretch_ = stretch;
    copies_ = {};
    workspace_.reset();
    return {copy(roots.containers), copy(roots.system)};
  }

  /// Once the copies are committed: has `link`, and all unplaced shadows under it, lead to them instead.
  void redirect(Ref& link) {
    if (!link) return;
    if (const Ref old = Placer::resolve(link)) {
      if (const Ref* moved = copies_.find(old)) link = Placer::resolve(*moved);
      return;
    }
    if (std::exchange(redirected_[link], true)) return;
    Shadow& shadow = Shadow::of(link);
    shadow.origin = {};
    for (Ref& child : shadow.node().refs()) redirect(child);
  }

 private:
  /// Several times the longest path, which leads through three directories and a container.
  static constexpr std::size_t max_depth = 256;

  static bool overlap(Extent left, Extent right) { return left.first < right.end() && right.first < left.end(); }

  bool is_affected(Ref ref, std::size_t depth) {
    if (!ref || (stop_ != nullptr && stop_->load(std::memory_order_relaxed))) return false;
    // Most nodes have no links, and of those the header says enough.
    const Node& header = reader_.peek(ref);
    const Extent extent{ref.unit(), header.units()};
    seen_.cover(extent.first);
    affected_.cover(extent.first);
    if (seen_.test(extent.first)) return affected_.test(extent.first);
    seen_.set({extent.first, 1});
    bool affected = overlap(extent, surveyed_);
    if (header.ref_count() != 0) {
      if (depth == max_depth) reader_.damaged(ref, "it lies deeper than any tree reaches");
      const std::span<const Ref> links = reader_.load(ref).refs();
      for (const Ref link : links) reader_.prefetch<1>(link);
      for (const Ref link : links) affected |= is_affected(link, depth + 1);
    }
    if (affected) affected_.set({extent.first, 1});
    return affected;
  }

  Ref copy(Ref ref) {
    if (!ref || !affected_.test(ref.unit())) return ref;
    if (const Ref* known = copies_.find(ref)) return *known;
    copies_[ref] = ref;  // That ends a cycle.
    // Verified again however often it has been read: the copy's new checksum would vouch for any damage since.
    if (const std::string_view flaw = reader_.flaw(ref); !flaw.empty()) reader_.damaged(ref, flaw);
    const Node& node = reader_.peek(ref);
    Ref result = ref;
    if (overlap({ref.unit(), node.units()}, stretch_)) static_cast<void>(workspace_.edit(result, node));
    for (std::size_t slot = 0; slot < node.ref_count(); ++slot) {
      const Ref child = copy(node.refs()[slot]);
      if (child != node.refs()[slot]) workspace_.edit_link(result, node, slot) = child;
    }
    return copies_[ref] = result;
  }

  const Reader& reader_;
  Extent surveyed_;
  Extent stretch_;
  const std::atomic<bool>* stop_ = nullptr;
  Bitmap seen_{0};
  Bitmap affected_{0};
  Workspace workspace_;
  RefMap<Ref> copies_;
  RefMap<bool> redirected_;
};

}  // namespace modstore::internal
