// What maps, sets and ordered maps have in common. All operations take O(log n).
module;
#include <cstdint>
#include <optional>
#include <string_view>

export module modstore.containers:keyed;

import modstore.heap;
import :hashed;
import :head;

export namespace modstore::internal::keyed {

inline std::optional<Bytes> find(const Reader& reader, const Head& head, Bytes key) {
  return hashed::find(reader, head, key, reader.hash_key(key));
}

/// True if the key is new. An existing key keeps its value unless `overwrite` is set.
inline bool put(Workspace& workspace, Ref& link, Bytes key, Bytes value, bool overwrite) {
  const Head head(workspace.reader(), link);
  return hashed::put(workspace, link, head, key, workspace.reader().hash_key(key), value, overwrite);
}

/// False if there is no such key.
inline bool erase(Workspace& workspace, Ref& link, Bytes key) {
  const Head head(workspace.reader(), link);
  return hashed::erase(workspace, link, head, key, workspace.reader().hash_key(key));
}

/// Erases the keys in [from, to) of an ordered map, and says how many there were.
std::uint64_t erase_range(Workspace& workspace, Ref&, Bytes, std::optional<Bytes>) {
  fail(ErrorCode::invalid_argument, workspace.reader().path(), "only an ordered map has ranges");
}

}  // namespace modstore::internal::keyed
