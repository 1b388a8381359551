// Decoding one node.
module;
#include "modstore/inspect.hpp"

module modstore.check;

import modstore.std;
import modstore.recovery;
import modstore.reports;
import :node_copy;
import :sectors;
import :shape;
import :subject;

namespace modstore::internal {
namespace {

std::optional<std::uint64_t> target_of(Ref link) { return link ? std::optional(link.offset()) : std::nullopt; }

void decode_payload(const Node& node, NodeDetail& detail) {
  switch (node.kind()) {
    case NodeKind::census:
      if (node.payload_size() < 2 * sizeof(std::uint64_t)) break;
      detail.numbers = {{"frontier", load_word<std::uint64_t>(node.payload()) * unit_size},
                        {"shared_nodes", load_word<std::uint64_t>(node.payload() + sizeof(std::uint64_t))}};
      break;
    case NodeKind::head: {
      const Head head({}, node);
      detail.head = summarise(head);
      detail.numbers = {{"first", head.first()}, {"levels", head.levels()}};
      break;
    }
    case NodeKind::leaf:
    case NodeKind::tree_branch: {
      const Cells cells(node);
      for (std::size_t cell = 0; cell < cells.count(); ++cell) {
        detail.cells.push_back({std::string(cells.bytes(cell)), target_of(cells.link(cell))});
      }
      break;
    }
    case NodeKind::trie_branch:
      for (std::uint64_t starts = trie::run_starts(node); starts != 0; starts &= starts - 1) {
        detail.first_digits.push_back(std::countr_zero(starts));
      }
      break;
    default:
      if (node.payload_size() != 0) detail.payload = excerpt_of(node.payload_bytes());
  }
}

}  // namespace
}  // namespace modstore::internal

namespace modstore::pool_tools {

using namespace internal;

extern "C++" NodeDetail inspect_node(const std::filesystem::path& path, std::uint64_t offset) {
  const Subject subject(path.native(), OpenMode::read, SeedSearch::quick, {});
  const std::uint64_t size = subject.pool().medium().size();
  const std::string place = "offset " + std::to_string(offset);
  if (offset % unit_size != 0 || offset < control_size || offset > size - sizeof(Node)) {
    fail(ErrorCode::invalid_argument, path.native(),
         "no node can start at " + place + "; nodes lie at multiples of " + std::to_string(unit_size) + ", from " +
             std::to_string(control_size) + " to the file's end at " + std::to_string(size));
  }
  Sectors sectors(subject.pool().reader());
  NodeCopy copy(sectors);
  if (!copy.peek(offset / unit_size)) {
    fail(ErrorCode::io, path.native(), "the device cannot read " + place + "; run `modstore fsck` on the pool");
  }
  const Node& node = copy.node();
  NodeDetail detail{.offset = offset,
                    .kind = std::string(internal::name_of(node.kind())),
                    .size = node.size,
                    .birth = node.birth(),
                    .checksum = node.checksum,
                    .flaw = std::string(copy.complete())};
  if (!detail.flaw.empty()) return detail;
  for (const Ref link : node.refs()) detail.links.push_back(target_of(link));
  decode_payload(node, detail);
  return detail;
}

}  // namespace modstore::pool_tools
