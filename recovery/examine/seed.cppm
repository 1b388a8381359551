// Finding a pool's seed when both headers are damaged. No checksum can be verified without it.
//
// Every step of a fingerprint but the hash of the body can be undone, so a node whose whole fingerprint is known gives
// the seed away. The digest of a clean close is one such. Otherwise a checksum gives half of one, and the rest is
// tried.

module modstore.check:seed;

import modstore.std;
import modstore.recovery;
import modstore.reports;
import :sectors;

namespace modstore::internal {

/// The inverse of `mix`.
constexpr std::uint64_t unmix(std::uint64_t value) {
  value = (value ^ (value >> 31) ^ (value >> 62)) * 0x319642b2d24d8ec3;
  value = (value ^ (value >> 27) ^ (value >> 54)) * 0x96de1b173f119089;
  return value ^ (value >> 30) ^ (value >> 60);
}
static_assert(unmix(mix(0x0123456789abcdef)) == 0x0123456789abcdef);

/// The parts of a node's fingerprint that do not depend on the seed.
struct Sample {
  Sample(const Node& node, std::uint64_t at)
      : header(node), unit(at), body(hash_bytes(&node + 1, node.size - sizeof(Node))) {}

  [[nodiscard]] inline std::uint64_t seed_for(std::uint64_t print) const {
    return unmix(unmix((unmix(print) ^ body) - header.size) - header.meta) ^ unit;
  }
  [[nodiscard]] inline bool fits(std::uint64_t seed) const {
    return static_cast<std::uint32_t>(mix(body ^ (mix(mix(unit ^ seed) + header.meta) + header.size))) ==
           header.checksum;
  }

  Node header;
  std::uint64_t unit;
  std::uint64_t body;
};

/// What lies at `unit`, if it has the shape of a node. Its checksum is not looked at.
const Node* shaped_node(Sectors& sectors, std::uint64_t unit) {
  const std::uint64_t offset = unit * unit_size;
  const std::uint64_t size = sectors.reader().medium().size();
  if (unit < first_node_unit || offset + sizeof(Node) > size || !sectors.readable(offset, sizeof(Node))) return nullptr;
  const Node& node = sectors.unchecked(unit);
  if (!is_known(node.kind()) || node.birth() == 0) return nullptr;
  if (node.size < Node::size_for(node.ref_count(), 0) || node.size > size - offset) return nullptr;
  return sectors.readable(offset, node.size) && well_formed(node) ? &node : nullptr;
}

/// A seed under which some commit record is intact, from what is left of the headers or from a clean close.
std::optional<std::uint64_t> seed_from_control_area(Sectors& sectors) {
  File& file = sectors.reader().medium().file();
  std::vector<CommitRecord> records;
  for (const RecordRing& ring : read_rings(file)) records.insert(records.end(), ring.begin(), ring.end());
  std::vector<std::uint64_t> seeds;
  for (const Header& header : read_header_copies(file)) seeds.push_back(header.seed);
  for (const CommitRecord& record : records) {
    if (const Node* census = shaped_node(sectors, record.census.unit())) {
      seeds.push_back(Sample(*census, record.census.unit()).seed_for(record.digest));
    }
  }
  for (const std::uint64_t seed : seeds) {
    if (std::ranges::any_of(records, [&](const CommitRecord& record) { return record.intact(seed); })) return seed;
  }
  return std::nullopt;
}

/// Tries each of the 2^32 seeds under which the first of `samples` is intact, which takes some seconds.
std::optional<std::uint64_t> search_seeds(std::span<const Sample, 3> samples, const Progress& progress) {
  constexpr std::uint64_t count = std::uint64_t{1} << 32;
  constexpr std::uint64_t batch = count >> 8;
  for (std::uint64_t start = 0; start < count; start += batch) {
    if (progress) progress("searching for the seed", start, count);
    for (std::uint64_t high = start; high < start + batch; ++high) {
      const std::uint64_t seed = samples[0].seed_for(high << 32 | samples[0].header.checksum);
      if (samples[1].fits(seed) && samples[2].fits(seed)) [[unlikely]]
        return seed;
    }
  }
  return std::nullopt;
}

/// A seed under which three nodes are intact. Fails at once on a file that holds nothing like nodes.
std::optional<std::uint64_t> seed_from_nodes(Sectors& sectors, const Progress& progress) {
  constexpr std::size_t attempts = 3;
  std::vector<Sample> samples;
  const Medium& medium = sectors.reader().medium();
  for (std::uint64_t unit = first_node_unit; unit < medium.size() / unit_size && samples.size() < 3 * attempts;
       ++unit) {
    const Node* node = shaped_node(sectors, unit);
    // A partly overwritten leaf or blob keeps its shape. A node of one unit is overwritten whole.
    if (node != nullptr && node->units() == 1 && node->kind() != NodeKind::blob) samples.emplace_back(*node, unit);
  }
  for (std::uint64_t unit = medium.size() / unit_size; unit-- > first_node_unit && samples.size() < 3 * attempts;) {
    const Node* node = shaped_node(sectors, unit);
    if (node != nullptr && node->units() > 1 && node->kind() != NodeKind::blob) samples.emplace_back(*node, unit);
  }
  for (const Header& header : read_header_copies(medium.file())) {
    if (std::ranges::count_if(samples, [&](const Sample& sample) { return sample.fits(header.seed); }) >= 2) {
      return header.seed;
    }
  }
  for (std::span<const Sample> rest = samples; rest.size() >= 3; rest = rest.subspan(3)) {
    if (const std::optional<std::uint64_t> seed = search_seeds(rest.first<3>(), progress)) return seed;
  }
  return std::nullopt;
}

}  // namespace modstore::internal
