// Which units a version uses, and which of its nodes have more than one link. Reference counts are volatile, so this
// is found by walking the version. A clean close saves it, to spare the next writer the walk.
//
//   saved form:  u64 frontier | u64 shared nodes | a bit for each unit before the frontier, in u64s | (Ref, u64 links)…

export module modstore.recovery:census;

import modstore.std;
import modstore.heap;
import modstore.links;

export namespace modstore::internal {

struct Census {
  explicit Census(const Reader& reader) : used(reader.medium().size() / unit_size) {}

  Bitmap used;
  RefMap<std::uint64_t> shared;  ///< The number of links to each node that has several.
  std::uint64_t damaged = 0;     ///< Nodes that could not be read. If there are any, the rest is incomplete.
};

/// Adds a link to each of `roots`, and everything newly reachable through them. Gives up early once `stop` is set.
void count_reachable(const Reader& reader, std::span<const Ref> roots, Census& census,
                     const std::atomic<bool>* stop = nullptr) {
  walk_links(roots, [&](Ref ref) -> LinkSpan {
    if (stop != nullptr && stop->load(std::memory_order_relaxed)) return {};
    const Node* node = reader.try_load(ref);
    if (node == nullptr) {
      ++census.damaged;
      return {};
    }
    census.used.cover(ref.unit() + node->units());
    if (census.used.test(ref.unit())) {
      std::uint64_t& links = census.shared[ref];
      links = links == 0 ? 2 : links + 1;
      return {};
    }
    census.used.set({ref.unit(), node->units()});
    for (const Ref child : node->refs()) __builtin_prefetch(reader.medium().base() + child.offset());
    return node->refs();
  });
}

/// A shadow that holds `used` up to `frontier`, and the `shared` nodes with their numbers of links. Null if
/// that is more than a node can hold, as it is from 2 TiB on.
Ref save_census(Workspace& workspace, const Bitmap& used, std::uint64_t frontier,
                std::span<const std::pair<Ref, std::uint64_t>> shared) {
  const std::size_t bitmap_words = (frontier + 63) / 64;
  const std::size_t payload_size = (2 + bitmap_words + (2 * shared.size())) * sizeof(std::uint64_t);
  if (Node::size_for(0, payload_size) > max_node_size) return {};
  Node& node = workspace.create(NodeKind::census, 0, payload_size);
  auto* next = reinterpret_cast<std::uint64_t*>(node.payload());
  *next++ = frontier;
  *next++ = shared.size();
  std::memcpy(next, &used.word(0), bitmap_words * sizeof(std::uint64_t));
  next += bitmap_words;
  for (const auto& [ref, links] : shared) {
    *next++ = ref.bits();
    *next++ = links;
  }
  return Ref::to_shadow(&node);
}

/// A saved census where it lies in the pool. It does not count its own node.
struct SavedCensus {
  Extent extent;
  std::span<const std::uint64_t> used;    ///< The words of the bitmap.
  std::span<const std::uint64_t> shared;  ///< Pairs of a Ref and its number of links.
};

/// The census that `record` saved; or nothing if there is none or it is damaged.
std::optional<SavedCensus> find_census(const Reader& reader, const CommitRecord& record) {
  const Node* node = record.census ? reader.try_load(record.census) : nullptr;
  if (node == nullptr || node->kind() != NodeKind::census || node->birth() != record.sequence) return std::nullopt;
  const std::span words(reinterpret_cast<const std::uint64_t*>(node->payload()),
                        node->payload_size() / sizeof(std::uint64_t));
  if (words.size() < 2 || words[0] > record.frontier || words[1] > words.size()) return std::nullopt;
  const std::size_t bitmap_words = (words[0] + 63) / 64;
  if (words.size() != 2 + bitmap_words + (2 * words[1])) return std::nullopt;
  for (std::size_t at = 2 + bitmap_words; at < words.size(); at += 2) {
    const Ref ref = Ref::from_bits(words[at]);
    if (!ref || ref.is_shadow() || words[at + 1] < 2) return std::nullopt;
  }
  return SavedCensus{
      {record.census.unit(), node->units()}, words.subspan(2, bitmap_words), words.subspan(2 + bitmap_words)};
}

/// As `find_census`, in DRAM and with its own node counted in.
std::optional<Census> load_census(const Reader& reader, const CommitRecord& record) {
  const std::optional<SavedCensus> saved = find_census(reader, record);
  if (!saved) return std::nullopt;
  Census census(reader);
  census.used.cover(std::max(64 * saved->used.size(), saved->extent.end()));
  std::memcpy(&census.used.word(0), saved->used.data(), saved->used.size_bytes());
  census.used.set(saved->extent);
  for (std::size_t at = 0; at < saved->shared.size(); at += 2) {
    census.shared[Ref::from_bits(saved->shared[at])] = saved->shared[at + 1];
  }
  return census;
}

}  // namespace modstore::internal
