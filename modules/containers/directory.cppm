// The root object: a bare hash trie from names to heads. A null root is an empty directory. Each `hash` is
// `reader.hash_key(name)`, which callers work out once. Heads stay the caller's: a directory never discards one.

export module modstore.containers:directory;

import modstore.std;
import modstore.heap;
import :cells;
import :trail;
import :trie;
import :trie_update;

export namespace modstore::internal::directory {

inline constexpr std::size_t width = 2;
inline constexpr Flaw name_without_head = "a name in it has no container";

struct Entry {
  Bytes name;
  Ref head;
};

/// The head of the entry whose name is in `cell`.
[[gnu::always_inline]] inline Ref head_at(const Reader& reader, Ref root, const Cells& bucket, std::size_t cell) {
  const Ref head = bucket.link(cell + 1);
  if (!head) [[unlikely]]
    reader.damaged(root, name_without_head);
  return head;
}

/// As `find`, and leaves `place` at the name.
Ref find(const Reader& reader, Ref root, Bytes name, std::uint64_t hash, trie::Place& place) {
  if (!place.find(reader, root, name, hash)) return {};
  if (!place.link()) reader.damaged(root, name_without_head);
  return place.link();
}

/// Null if there is no such name.
Ref find(const Reader& reader, Ref root, Bytes name, std::uint64_t hash) {
  const trie::Found found = trie::find(reader, root, width, name, hash);
  return found ? head_at(reader, root, found.bucket, found.cell) : Ref{};
}

void put(Workspace& workspace, Ref& root, Bytes name, std::uint64_t hash, Ref head) {
  trie::put(workspace, root, width, name, hash, {{}, head}, true);
}

/// False if there is no such name.
bool erase(Workspace& workspace, Ref& root, Bytes name, std::uint64_t hash) {
  return trie::erase(workspace, root, width, name, hash);
}

/// Every entry, sorted by name.
std::vector<Entry> list(const Reader& reader, Ref root) {
  std::vector<Entry> entries;
  Trail trail;
  trail.reader = &reader;
  Cells bucket;
  for (Ref from = root; trie::advance(trail, from, width, bucket); from = {}) {
    for (std::size_t cell = 0; cell < bucket.count(); cell += width) {
      const Entry entry{bucket.read(reader, cell), head_at(reader, root, bucket, cell)};
      // Only one path leads to where a name belongs, so this also stops at a node that is linked twice.
      const std::uint64_t hash = reader.hash_key(entry.name);
      if (!trie::leads_to(trail, hash) || trie::search(reader, bucket, width, entry.name, hash) != cell) {
        reader.damaged(root, trie::misplaced_key);
      }
      entries.push_back(entry);
    }
  }
  std::ranges::sort(entries, {}, &Entry::name);
  return entries;
}

}  // namespace modstore::internal::directory
