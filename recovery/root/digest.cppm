// How a commit proves itself: its digest covers exactly the nodes that it bore and can reach. No older node links to a
// newer one, so finding them takes time in proportion to the commit, not to the pool.

export module modstore.recovery:digest;

import modstore.std;
import modstore.heap;

export namespace modstore::internal {

/// The digest that the nodes of `record` have now, or nothing if one of them is not intact.
/// `fetch(ref)` returns the intact node at `ref`, valid until its next call, or null.
template <class Fetch>
std::optional<std::uint64_t> digest_of(const Reader& reader, const CommitRecord& record, Fetch fetch) {
  const auto roots = record.links();
  std::vector<Ref> pending(roots.begin(), roots.end());
  const std::uint64_t units = reader.medium().size() / unit_size;
  Bitmap seen(units);
  std::uint64_t digest = 0;
  while (!pending.empty()) {
    const Ref ref = pending.back();
    pending.pop_back();
    if (!ref || !ref.stamped(record.sequence)) continue;
    if (ref.unit() >= units) return std::nullopt;
    if (seen.test(ref.unit())) continue;
    seen.set({ref.unit(), 1});
    const Node* node = fetch(ref);
    if (node == nullptr) return std::nullopt;
    if (node->birth() != record.sequence) continue;
    digest += fingerprint(*node, node + 1, ref.unit(), reader.seed());
    pending.insert(pending.end(), node->refs().begin(), node->refs().end());
  }
  return digest;
}

/// As above, from the nodes where they lie.
std::optional<std::uint64_t> digest_of(const Reader& reader, const CommitRecord& record) {
  return digest_of(reader, record, [&](Ref ref) {
    return reader.flaw(ref).empty() ? reinterpret_cast<const Node*>(reader.medium().base() + ref.offset()) : nullptr;
  });
}

}  // namespace modstore::internal
