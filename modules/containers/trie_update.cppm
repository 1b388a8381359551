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
  std::array<const Node*, max_depth> branches;
  std::array<std::size_t, max_depth> slots;
  std::array<Ref*, max_depth + 1> links;

  [[gnu::always_inline]] inline Found find(const Reader& reader, Ref root, std::size_t width, Bytes key,
                                           std::uint64_t hash) {
    return descend(reader, root, width, key, hash, [this](const Node& branch, std::size_t slot) {
      branches[depth] = &branch;
      slots[depth++] = slot;
    });
  }

  /// Makes the branches owned, and returns the link to the bucket.
  [[gnu::always_inline]] inline Ref& own(Workspace& workspace, Ref& root) {
    links[0] = &root;
#pragma clang loop unroll(disable)
    for (std::size_t i = 0; i < depth; ++i) links[i + 1] = &workspace.edit_link(*links[i], *branches[i], slots[i]);
    return *links[depth];
  }

  [[nodiscard]] inline Ref& bucket() const { return *links[depth]; }
  [[nodiscard]] inline Node& parent() const { return Shadow::of(*links[depth - 1]).node(); }
  [[nodiscard]] inline std::size_t slot() const { return slots[depth - 1]; }

  inline void turn_to(std::size_t slot) {
    slots[depth - 1] = slot;
    links[depth] = &parent().refs()[slot];
  }
};

Node& make_branch(Workspace& workspace, std::uint64_t starts, std::size_t runs, Ref replaces) {
  Node& branch = workspace.create(NodeKind::trie_branch, runs, sizeof starts, replaces);
  std::memcpy(branch.payload(), &starts, sizeof starts);
  return branch;
}

/// Replaces `count` runs of the bucket's parent, from `slot`, with `runs`, and turns the path to the first of them.
void replace_runs(Workspace& workspace, Path& path, std::uint64_t starts, std::size_t slot, std::size_t count,
                  std::span<const Ref> runs) {
  Ref& link = *path.links[path.depth - 1];
  const std::span<const Ref> old = path.parent().refs();
  Node& branch = make_branch(workspace, starts, old.size() - count + runs.size(), link);
  auto out = std::ranges::copy(old.first(slot), branch.refs().begin()).out;
  out = std::ranges::copy(runs, out).out;
  std::ranges::copy(old.subspan(slot + count), out);
  workspace.discard(link);
  link = Ref::to_shadow(&branch);
  path.turn_to(slot);
}

/// Puts a branch of one run between the bucket and its parent.
void deepen(Workspace& workspace, Path& path) {
  Node& branch = make_branch(workspace, 1, 1, {});
  branch.refs()[0] = path.bucket();
  path.bucket() = Ref::to_shadow(&branch);
  ++path.depth;
  path.turn_to(0);
}

/// Narrows the bucket's run, which covers [begin, end), to `digit`.
void isolate(Workspace& workspace, Path& path, std::size_t begin, std::size_t digit, std::size_t end) {
  const std::size_t before = digit > begin ? 1 : 0;
  const std::size_t after = digit + 1 < end ? 1 : 0;
  if (before + after == 0) return;
  const std::array<Ref, 3> runs = {Ref{}, path.bucket(), Ref{}};
  const std::uint64_t starts = run_starts(path.parent()) | bit_of(digit) | (after != 0 ? bit_of(digit + 1) : 0);
  replace_runs(workspace, path, starts, path.slot(), 1, std::span(runs).subspan(1 - before, before + 1 + after));
  path.turn_to(path.slot() + before);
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
void divide(Workspace& workspace, Path& path, std::span<const Cell> cells, std::span<const std::uint64_t> hashes) {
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
[[gnu::noinline]] void split(Workspace& workspace, Path& path, std::size_t width, KeyHash rehash) {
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

inline bool overfull(const Node& bucket, std::size_t width) {
  const std::size_t cells = Cells(bucket).count();
  return !within(bucket.size, cells, width, 4) && cells > unsplit_entries * width;
}

/// Joins the bucket's run with its neighbour at `other_slot`, if one is null or the two are small.
bool join(Workspace& workspace, Path& path, std::size_t other_slot, std::size_t width) {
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
void shrink(Workspace& workspace, Path& path, std::size_t width) {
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

inline Cell store_value(Workspace& workspace, const Cell& value) {
  return value.link ? value : store(workspace, value.bytes);
}

}  // namespace modstore::internal::trie

export namespace modstore::internal::trie {

enum class Outcome : std::uint8_t { unchanged, replaced, inserted };

/// Maps `key`, whose hash is `hash`, to `value`: bytes of any length, or a link. Throws `too_large` if more than
/// `max_collisions` keys would share a hash.
Outcome put(Workspace& workspace, Ref& root, std::size_t width, Bytes key, std::uint64_t hash, const Cell& value,
            bool overwrite, KeyHash rehash = pool_hash) {
  const Reader& reader = workspace.reader();
  Path path;
  const auto [bucket, cell] = path.find(reader, root, width, key, hash);

  if (cell != absent) {
    if (width == 1 || !overwrite) return Outcome::unchanged;
    const Cell old = bucket[cell + 1];
    if (value.link ? value.link == old.link : holds(reader, old, value.bytes)) return Outcome::unchanged;
    if (!value.link) discard_blobs(workspace, bucket, cell + 1, 1);
    const Cell stored = store_value(workspace, value);
    const Node& changed = replace_cell(workspace, path.own(workspace, root), bucket, cell + 1, stored);
    if (overfull(changed, width)) [[unlikely]]
      split(workspace, path, width, rehash);
    return Outcome::replaced;
  }

  if (bucket && bucket.count() >= max_collisions * width) [[unlikely]] {
    fail(ErrorCode::too_large, reader.path(), "more than 120 keys of one container have the same hash");
  }
  std::array<Cell, 2> cells = {store(workspace, key), width == 2 ? store_value(workspace, value) : Cell{}};
  if (cells[0].link) cells[0].bytes = {reinterpret_cast<const char*>(&hash), sizeof hash};
  const std::span entry(cells.data(), width);
  Ref& link = path.own(workspace, root);
  if (!bucket) {
    link = make_cells(workspace, NodeKind::leaf, entry);
  } else if (overfull(append(workspace, link, bucket, entry), width)) {
    split(workspace, path, width, rehash);
  }
  return Outcome::inserted;
}

/// Where a key is or is not, kept so that the link in its value can be changed without a second search.
class Place {
 public:
  [[gnu::always_inline]] inline Place(const Reader& reader, Ref root, Bytes key, std::uint64_t hash)
      : found_(path_.find(reader, root, 2, key, hash)) {}

  [[nodiscard]] inline const Found& found() const { return found_; }

  /// The key is present, its value has a link, and the trie under `root` has not changed since the search.
  inline void relink(Workspace& workspace, Ref& root, Ref to) {
    const auto& [bucket, cell] = found_;
    workspace.edit_link(path_.own(workspace, root), bucket.node(), bucket.links_before(cell + 1)) = to;
  }

 private:
  Path path_;
  Found found_;
};

/// False if there is no such key.
bool erase(Workspace& workspace, Ref& root, std::size_t width, Bytes key, std::uint64_t hash) {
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
