// Reading a node that no pin protects. A writer may overwrite it at any moment, so it is copied first and the copy is
// verified.

module modstore.check:node_copy;

import modstore.std;
import modstore.recovery;
import :sectors;

namespace modstore::internal {

class NodeCopy {
 public:
  explicit NodeCopy(Sectors& sectors) : sectors_(sectors), words_(max_bytes / sizeof(std::uint64_t)) {}

  /// Copies only the header of whatever lies at `unit`. False if there is nothing to read there.
  bool peek(std::uint64_t unit) {
    const std::uint64_t offset = unit * unit_size;
    if (offset + sizeof(Node) > file_size() || !sectors_.readable(offset, sizeof(Node))) return false;
    std::memcpy(words_.data(), &sectors_.unchecked(unit), sizeof(Node));
    unit_ = unit;
    return true;
  }

  /// Copies the rest after `peek`, and says what is wrong with it. Of a large blob or census, only the start is kept.
  Flaw complete() {
    const Node& header = node();
    const std::uint64_t offset = unit_ * unit_size;
    const bool may_be_large = header.kind() == NodeKind::blob || header.kind() == NodeKind::census;
    if (header.size < Node::size_for(header.ref_count(), 0) || header.size > file_size() - offset ||
        (header.size > max_bytes && (!may_be_large || header.ref_count() != 0))) {
      return "its length is impossible";
    }
    if (!sectors_.readable(offset, header.size)) return "it cannot be read";
    const Node* body = &sectors_.unchecked(unit_) + 1;
    std::memcpy(&words_[sizeof(Node) / sizeof(std::uint64_t)], body,
                std::min<std::size_t>(header.size, max_bytes) - sizeof(Node));
    const Reader& reader = sectors_.reader();
    if (header.size <= max_bytes) return reader.flaw(header, ref());
    const auto checksum = static_cast<std::uint32_t>(fingerprint(header, body, unit_, reader.seed()));
    return checksum == header.checksum ? Flaw{} : "its checksum does not match";
  }

  /// Copies the node that `link` names. False if it is damaged or gone.
  bool follow(Ref link) { return link && peek(link.unit()) && ref() == link && complete().empty(); }

  [[nodiscard]] const Node& node() const { return *reinterpret_cast<const Node*>(words_.data()); }
  [[nodiscard]] Extent extent() const { return {unit_, node().units()}; }
  [[nodiscard]] Ref ref() const { return Ref::to_pool(extent(), node().birth()); }

 private:
  /// More than any node with links or cells can take.
  static constexpr std::size_t max_bytes = std::size_t{64} << 10;

  [[nodiscard]] std::uint64_t file_size() const { return sectors_.reader().medium().size(); }

  Sectors& sectors_;
  std::vector<std::uint64_t> words_;
  std::uint64_t unit_ = 0;
};

}  // namespace modstore::internal
