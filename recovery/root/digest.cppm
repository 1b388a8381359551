// How a commit proves itself: its digest covers exactly the nodes that it bore and can reach. No older node links to a
// newer one, so finding them takes time in proportion to the commit, not to the pool.

export module modstore.recovery:digest;

import modstore.std;
import modstore.heap;
import modstore.links;

export namespace modstore::internal {

/// The digest that the nodes of `record` have now, or nothing if one of them is not intact.
/// `fetch(ref)` returns the intact node at `ref`, valid until its next call, or null.
template <class Fetch>
std::optional<std::uint64_t> digest_of(const Reader& reader, const CommitRecord& record, Fetch fetch) {
  const std::uint64_t units = reader.medium().size() / unit_size;
  Bitmap seen(units);
  std::optional<std::uint64_t> digest = 0;
  walk_links(record.links(), [&](Ref ref) -> LinkSpan {
    if (!digest || !ref.stamped(record.sequence) || (ref.unit() < units && seen.test(ref.unit()))) return {};
    const Node* node = ref.unit() < units ? fetch(ref) : nullptr;
    if (node == nullptr) {
      digest.reset();
      return {};
    }
    seen.set({ref.unit(), 1});
    if (node->birth() != record.sequence) return {};
    *digest += fingerprint(*node, node + 1, ref.unit(), reader.seed());
    return node->refs();
  });
  return digest;
}

/// As above, from the nodes where they lie.
std::optional<std::uint64_t> digest_of(const Reader& reader, const CommitRecord& record) {
  return digest_of(reader, record, [&](Ref ref) {
    return reader.flaw(ref).empty() ? reinterpret_cast<const Node*>(reader.medium().base() + ref.offset()) : nullptr;
  });
}

}  // namespace modstore::internal
