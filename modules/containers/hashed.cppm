// Maps and sets: a head over a hash trie. A set stores no values, and finds an empty one.

export module modstore.containers:hashed;

import modstore.std;
import modstore.heap;
import :cells;
import :head;
import :piece;
import :trie;
import :trie_update;

export namespace modstore::internal::hashed {

[[gnu::always_inline]] inline std::optional<Bytes> find(const Reader& reader, const Head& head, Bytes key,
                                                        std::uint64_t hash) {
  const std::size_t width = trie::width_of(head);
  const trie::Found found = trie::find(reader, head.root(), width, key, hash);
  if (!found) return std::nullopt;
  return width == 1 ? Bytes{} : found.bucket.read(reader, found.cell + 1);
}

/// `link` leads to `head`. True if the key is new.
[[gnu::always_inline]] inline bool put(Builder auto& workspace, Ref& link, const Head& head, Bytes key,
                                       std::uint64_t hash, Bytes value, bool overwrite, KeyHash rehash = pool_hash) {
  Ref root = head.root();
  const auto outcome = trie::put(workspace, root, trie::width_of(head), key, hash, {value, {}}, overwrite, rehash,
                                 trie::usual_depth(head.size()));
  if (outcome == trie::Outcome::unchanged) return false;
  const OwnedHead owned = edit_head(workspace, link, head);
  owned.root = root;
  if (outcome == trie::Outcome::replaced) return false;
  ++owned.fields.size;
  return true;
}

/// `link` leads to `head`. False if there is no such key.
[[gnu::always_inline]] inline bool erase(Builder auto& workspace, Ref& link, const Head& head, Bytes key,
                                         std::uint64_t hash) {
  Ref root = head.root();
  if (!trie::erase(workspace, root, trie::width_of(head), key, hash)) return false;
  const OwnedHead owned = edit_head(workspace, link, head);
  owned.root = root;
  count_erased(workspace.reader(), head.ref(), owned, 1);
  return true;
}

}  // namespace modstore::internal::hashed
