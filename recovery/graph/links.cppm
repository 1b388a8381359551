// Following links without regard to what the nodes hold. `walk` in modstore.containers is for contents.

export module modstore.links;

import modstore.std;
import modstore.format;

export namespace modstore::internal {

using LinkSpan = std::span<const Ref>;

/// Calls `visit(ref)` for each of `roots` that is not null, and in turn for the links that it returns, depth first. The
/// visitor decides how a node is loaded, and returns no links for one that it has met before.
template <class Visit>
void walk_links(LinkSpan roots, Visit visit) {
  for (std::vector<Ref> pending(roots.begin(), roots.end()); !pending.empty();) {
    const Ref ref = pending.back();
    pending.pop_back();
    if (!ref) continue;
    for (const Ref link : visit(ref)) pending.push_back(link);
  }
}

}  // namespace modstore::internal
