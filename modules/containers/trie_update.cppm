// Changing a hash trie. An update first looks, and copies the path only once it knows that something changes.

export module modstore.containers:trie_update;

import modstore.std;
import modstore.heap;
import :cells;
import :piece;
import :splice;
import :trie;

namespace modstore::internal::trie {

inline constexpr std::size_t bucket_bytes = 512;
inline constexpr std::size_t bucket_entries = 16;
/// So few entries stay together however large they are.
inline constexpr std::size_t unsplit_entries = 3;
/// What a bucket holds when the hash has no digit left to tell its keys apart.
inline constexpr std::size_t max_collisions = max_cells / 2;

/// The branches above a bucket. Once owned, `links[i]` leads to branch `i`, and `links[depth]` to the bucket.
struct Path {
  std::size_t depth = 0;
  std::size_t owned = 0;  ///< Of the branches.
  std::array<const Node*, max_depth> branches;
  std::array<std::size_t, max_depth> slots;
  std::array<Ref*, max_depth + 1> links;

  [[gnu::always_inline]] inline Found find(const Reader& reader, Ref root, std::size_t width, Bytes key,
                                           std::uint64_t hash) {
    return descend(reader, root, width, key, hash,
                   [this](const Node& branch, std::size_t slot, std::size_t level) { pass(branch, slot, level); });
  }

  inline void pass(const Node& branch, std::size_t slot, std::size_t level) {
    branches[level] = &branch;
    slots[level] = slot;
    depth = level + 1;
  }

  /// As `find`, but makes the first `ahead` branches owned while it waits for what lies under them.
  [[gnu::always_inline]] inline Found find_to_change(Builder auto& workspace, Ref& root, std::size_t width, Bytes key,
                                                     std::uint64_t hash, std::size_t ahead) {
    return descend(workspace.reader(), root, width, key, hash,
                   [&](const Node& branch, std::size_t slot, std::size_t level) __attribute__((always_inline)) {
                     pass(branch, slot, level);
                     if (level + 1 == ahead) own(workspace, root);
                   });
  }

  /// Makes the branches owned, and returns the link to the bucket.
  [[gnu::always_inline]] inline Ref& own(Builder auto& workspace, Ref& root) {
    links[0] = &root;
    Ref* link = links[owned];
#pragma clang loop unroll(disable)
    for (std::size_t i = owned, end = depth; i < end; ++i)
      links[i + 1] = link = &workspace.edit_link(*link, *branches[i], slots[i]);
    owned = depth;
    return *link;
  }

  [[nodiscard]] inline Ref& bucket() const { return *links[depth]; }
  /// Its link to the bucket may be out of date.
  [[nodiscard]] inline const Node& parent() const { return *branches[depth - 1]; }
  [[nodiscard]] inline std::size_t slot() const { return slots[depth - 1]; }

  /// For a new parent.
  inline void turn_to(Node& branch, std::size_t slot) {
    pass(branch, slot, depth - 1);
    links[depth] = &branch.refs()[slot];
  }
};

Node& make_branch(Builder auto& workspace, std::uint64_t starts, std::size_t runs, Ref replaces) {
  Node& branch = workspace.create(NodeKind::trie_branch, runs, sizeof starts, replaces);
  std::memcpy(branch.payload(), &starts, sizeof starts);
  return branch;
}

/// Replaces `count` runs of the bucket's parent, from `slot`, with `runs`, and turns the path to `runs[turn]`.
void replace_runs(Builder auto& workspace, Path& path, std::uint64_t starts, std::size_t slot, std::size_t count,
                  std::span<const Ref> runs, std::size_t turn = 0) {
  Ref& link = *path.links[path.depth - 1];
  const std::span<const Ref> old = path.parent().refs();
  Node& branch = make_branch(workspace, starts, old.size() - count + runs.size(), link);
  auto out = std::ranges::copy(old.first(slot), branch.refs().begin()).out;
  out = std::ranges::copy(runs, out).out;
  std::ranges::copy(old.subspan(slot + count), out);
  workspace.discard(link);
  link = workspace.link_to(branch);
  path.turn_to(branch, slot + turn);
}

/// Puts a branch of one run between the bucket and its parent.
void deepen(Builder auto& workspace, Path& path) {
  Node& branch = make_branch(workspace, 1, 1, {});
  branch.refs()[0] = path.bucket();
  path.bucket() = workspace.link_to(branch);
  ++path.depth;
  path.turn_to(branch, 0);
}

/// Narrows the bucket's run, which covers [begin, end), to `digit`.
void isolate(Builder auto& workspace, Path& path, std::size_t begin, std::size_t digit, std::size_t end) {
  const std::size_t before = digit > begin ? 1 : 0;
  const std::size_t after = digit + 1 < end ? 1 : 0;
  if (before + after == 0) return;
  const std::array<Ref, 3> runs = {Ref{}, path.bucket(), Ref{}};
  const std::uint64_t starts = run_starts(path.parent()) | bit_of(digit) | (after != 0 ? bit_of(digit + 1) : 0);
  replace_runs(workspace, path, starts, path.slot(), 1, std::span(runs).subspan(1 - before, before + 1 + after),
               before);
}

/// The digit that divides the entries most evenly into those below it and the rest. They have at least two digits.
std::size_t median_digit(std::span<const std::uint64_t> hashes, std::size_t depth) {
  std::array<std::uint8_t, fanout> tally{};
  for (const std::uint64_t hash : hashes) ++tally[digit_of(hash, depth)];
  std::size_t digit = 0;
  std::size_t below = 0;
  while (2 * (below + tally[digit]) <= hashes.size()) below += tally[digit++];
  const std::size_t above = hashes.size() - below - tally[digit];
  return below >= above ? digit : digit + 1;
}

/// Deals the bucket's entries into two runs.
void divide(Builder auto& workspace, Path& path, std::span<const Cell> cells, std::span<const std::uint64_t> hashes) {
  const std::size_t width = cells.size() / hashes.size();
  const std::size_t cut = median_digit(hashes, path.depth - 1);
  std::array<CellList, 2> halves;
  for (std::size_t entry = 0; entry < hashes.size(); ++entry) {
    CellList& half = halves[digit_of(hashes[entry], path.depth - 1) < cut ? 0 : 1];
    for (const Cell& cell : cells.subspan(entry * width, width)) half.push_back(cell);
  }
  const std::array<Ref, 2> runs = {make_cells(workspace, NodeKind::leaf, halves[0].all(), path.bucket()),
                                   make_cells(workspace, NodeKind::leaf, halves[1].all())};
  workspace.discard(path.bucket());
  replace_runs(workspace, path, run_starts(path.parent()) | bit_of(cut), path.slot(), 1, runs);
}

/// Splits an overfull bucket, going down until its keys differ in a digit or no digit is left.
[[gnu::noinline]] void split(Builder auto& workspace, Path& path, std::size_t width, KeyHash rehash) {
  const Reader& reader = workspace.reader();
  CellList list;
  list.append(Cells(reader.load(path.bucket())));
  std::array<std::uint64_t, max_cells + 1> storage;
  const std::span hashes(storage.data(), list.all().size() / width);
  for (std::size_t i = 0; i < hashes.size(); ++i) hashes[i] = hash_of(reader, list.all()[i * width], rehash);

  if (path.depth == 0) deepen(workspace, path);
  for (;; deepen(workspace, path)) {
    const auto digit = [&](std::uint64_t hash) { return digit_of(hash, path.depth - 1); };
    const auto [least, most] = std::ranges::minmax(hashes, {}, digit);
    const std::size_t begin = run_start(path.parent(), path.slot());
    const std::size_t end = run_start(path.parent(), path.slot() + 1);
    if (digit(least) < begin || digit(most) >= end) reader.damaged(path.bucket(), misplaced_key);
    if (digit(least) != digit(most)) return divide(workspace, path, list.all(), hashes);
    isolate(workspace, path, begin, digit(least), end);
    if (path.depth == max_depth) return;
  }
}

/// Whether a bucket of this many bytes and cells is at most `quarters` / 4 full.
inline bool within(std::size_t bytes, std::size_t cells, std::size_t width, std::size_t quarters) {
  return 4 * bytes <= quarters * bucket_bytes && 4 * cells <= quarters * bucket_entries * width;
}

[[gnu::always_inline]] inline bool overfull(const Node& bucket, std::size_t width) {
  const std::size_t cells = Cells(bucket).count();
  return cells > (bucket.size > bucket_bytes ? unsplit_entries : bucket_entries) * width;
}

/// Joins the bucket's run with its neighbour at `other_slot`, if one is null or the two are small.
bool join(Builder auto& workspace, Path& path, std::size_t other_slot, std::size_t width) {
  const Reader& reader = workspace.reader();
  const Ref own = path.bucket();
  const Ref other = path.parent().refs()[other_slot];
  Ref joined = own ? own : other;
  if (own && other) {
    const Cells bucket(reader.load(own));
    if (!within(bucket.node().size, bucket.count(), width, 2)) return false;
    const Node& node = reader.load(other);
    if (node.kind() == NodeKind::trie_branch) return false;
    const Cells neighbour = as_leaf(reader, other, node, width);
    if (!within(bucket.node().size + node.size, bucket.count() + neighbour.count(), width, 3)) return false;
    CellList list;
    list.append(bucket);
    list.append(neighbour);
    joined = make_cells(workspace, NodeKind::leaf, list.all(), own);
    workspace.discard(own);
    workspace.discard(other);
  } else if (joined) {
    const Node& node = reader.load(joined);
    if (node.kind() == NodeKind::trie_branch) return false;
    if (as_leaf(reader, joined, node, width).count() > bucket_entries * width) return false;
  }
  const std::size_t slot = std::min(path.slot(), other_slot);
  const std::uint64_t starts = run_starts(path.parent()) & ~bit_of(run_start(path.parent(), slot + 1));
  replace_runs(workspace, path, starts, slot, 2, {&joined, 1});
  return true;
}

/// After an erase, joins what has become small and removes each branch that is left with one run.
[[gnu::noinline]] void shrink(Builder auto& workspace, Path& path, std::size_t width) {
  while (path.depth > 0) {
    if (path.slot() > 0 && join(workspace, path, path.slot() - 1, width)) continue;
    if (path.slot() + 1 < path.parent().ref_count() && join(workspace, path, path.slot() + 1, width)) continue;
    if (path.parent().ref_count() > 1) return;
    const Ref only = path.bucket();
    --path.depth;
    workspace.discard(path.bucket());
    path.bucket() = only;
  }
}

inline Cell store_value(Builder auto& workspace, const Cell& value) {
  return value.link ? value : store(workspace, value.bytes);
}

}  // namespace modstore::internal::trie

export namespace modstore::internal::trie {

enum class Outcome : std::uint8_t { unchanged, replaced, inserted };

/// Maps `key`, whose hash is `hash`, to `value`: bytes of any length, or a link. Throws `too_large` if more than
/// `max_collisions` keys would share a hash. `depth` is a guess at the bucket's.
[[gnu::always_inline]] inline Outcome put(Builder auto& workspace, Ref& root, std::size_t width, Bytes key,
                                          std::uint64_t hash, const Cell& value, bool overwrite,
                                          KeyHash rehash = pool_hash, std::size_t depth = 0) {
  const Reader& reader = workspace.reader();
  Path path;
  Ref top = root;
  const auto [bucket, cell] = path.find_to_change(workspace, top, width, key, hash,
                                                  depth >= cold_depth && workspace.may_copy_ahead(root) ? depth : 0);
  const bool found = cell != absent;
  if (found) {
    if (width == 1 || !overwrite) return Outcome::unchanged;
    const Cell old = bucket[cell + 1];
    if (value.link ? value.link == old.link : holds(reader, old, value.bytes)) return Outcome::unchanged;
    if (old.link && !value.link) discard_blobs(workspace, bucket, cell + 1, 1);
  } else if (bucket && bucket.count() >= max_collisions * width) [[unlikely]] {
    fail(ErrorCode::too_large, reader.path(), "more than 120 keys of one container have the same hash");
  }

  Ref& link = path.own(workspace, top);
  const Cell stored = width == 2 ? store_value(workspace, value) : Cell{};
  const Node* changed = nullptr;
  if (found) {
    changed = &replace_cell(workspace, link, bucket, cell + 1, stored);
  } else {
    const std::uint64_t stored_hash = hash;
    std::array<Cell, 2> cells = {store(workspace, key), stored};
    if (cells[0].link) cells[0].bytes = {reinterpret_cast<const char*>(&stored_hash), sizeof hash};
    if (bucket) {
      changed = &append(workspace, link, bucket, {cells.data(), width});
    } else {
      link = make_cells(workspace, NodeKind::leaf, {cells.data(), width});
    }
  }
  if (changed != nullptr && overfull(*changed, width)) [[unlikely]]
    split(workspace, path, width, rehash);
  root = top;
  return found ? Outcome::replaced : Outcome::inserted;
}

/// Where a key is or is not, kept so that the link in its value can be changed without a second search.
class Place {
 public:
  /// Looks for `key`. False if it is absent.
  [[gnu::always_inline]] inline bool find(const Reader& reader, Ref root, Bytes key, std::uint64_t hash) {
    const auto [bucket, cell] = path_.find(reader, root, 2, key, hash);
    if (cell == absent) return false;
    bucket_ = bucket.linked(cell + 1) ? &bucket.node() : nullptr;
    slot_ = bucket.links_before(cell + 1);
    return true;
  }

  /// Which of the root's links is the key's, if the root is its bucket.
  [[nodiscard]] inline std::optional<std::size_t> slot_in_root() const {
    return path_.depth == 0 ? std::optional(slot_) : std::nullopt;
  }
  /// In place of `find`, for a root that has had nothing but links changed since `slot_in_root`.
  inline void recall(const Node& root, std::size_t slot) {
    invariant(slot < root.ref_count());
    bucket_ = &root;
    slot_ = slot;
  }

  /// The link of the key's value, or null.
  [[nodiscard]] inline Ref link() const { return bucket_ != nullptr ? bucket_->refs()[slot_] : Ref{}; }

  /// The value has a link, and the trie under `root` has not changed since the search.
  [[gnu::always_inline]] inline void relink(Builder auto& workspace, Ref& root, Ref to) {
    path_.owned = 0;
    workspace.edit_link(path_.depth == 0 ? root : path_.own(workspace, root), *bucket_, slot_) = to;
  }

 private:
  Path path_;
  const Node* bucket_ = nullptr;
  std::size_t slot_ = 0;
};

/// False if there is no such key.
[[gnu::always_inline]] inline bool erase(Builder auto& workspace, Ref& root, std::size_t width, Bytes key,
                                         std::uint64_t hash) {
  Path path;
  const auto [bucket, cell] = path.find(workspace.reader(), root, width, key, hash);
  if (cell == absent) return false;
  Ref& link = path.own(workspace, root);
  discard_blobs(workspace, bucket, cell, width);
  if (bucket.count() == width) {
    workspace.discard(link);
    link = {};
  } else {
    splice(workspace, link, bucket, cell, width, {});
  }
  shrink(workspace, path, width);
  return true;
}

}  // namespace modstore::internal::trie
