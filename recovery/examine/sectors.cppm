// Reading a bad sector through the mapping raises SIGBUS, which a library cannot catch. So each page is read through
// the file, where failure is a result, before the mapping is touched.

module modstore.check:sectors;

import modstore.std;
import modstore.recovery;

namespace modstore::internal {

class Sectors {
 public:
  explicit Sectors(const Reader& reader)
      : reader_(reader),
        medium_(reader.medium()),
        tried_((medium_.size() / chunk_size) + 1),
        buffer_(std::make_unique_for_overwrite<Chunk>()) {}

  /// Whether the device delivers the part of this range that is inside the file.
  [[nodiscard]] bool readable(std::uint64_t offset, std::uint64_t size) {
    const std::uint64_t end = std::min(offset + size, medium_.size());
    if (offset >= end) return true;
    tried_.cover((end / chunk_size) + 1);
    for (std::uint64_t chunk = offset / chunk_size; chunk * chunk_size < end; ++chunk) {
      if (!tried_.test(chunk)) try_chunk(chunk);
    }
    const auto bad = bad_pages_.lower_bound(offset / page_size);
    return bad == bad_pages_.end() || *bad * page_size >= end;
  }

  /// Whether every byte that verifying the node at `ref` would touch can be read.
  [[nodiscard]] bool readable(Ref ref) {
    if (ref.unit() < first_node_unit || ref.offset() + sizeof(Node) > medium_.size()) return true;
    if (!readable(ref.offset(), sizeof(Node))) return false;
    const std::uint64_t size = unchecked(ref.unit()).size;
    return size > medium_.size() - ref.offset() || readable(ref.offset(), size);
  }

  /// The node that `ref` names, if it is intact.
  [[nodiscard]] const Node* load(Ref ref) {
    return ref && readable(ref) && reader_.flaw(ref).empty() ? &unchecked(ref.unit()) : nullptr;
  }

  /// Whatever lies at `unit`.
  [[nodiscard]] const Node& unchecked(std::uint64_t unit) const {
    return *reinterpret_cast<const Node*>(medium_.base() + (unit * unit_size));
  }

  /// The node at `ref`, which was found intact before, if its length and birth are those that `ref` says.
  [[nodiscard]] const Node* named(Ref ref) const {
    const Node& node = unchecked(ref.unit());
    return ref == Ref::to_pool({ref.unit(), node.units()}, node.birth()) ? &node : nullptr;
  }

  [[nodiscard]] const Reader& reader() const { return reader_; }

 private:
  static constexpr std::uint64_t chunk_size = 4 * page_size;
  using Chunk = std::array<std::byte, chunk_size>;

  bool read(std::uint64_t offset, std::uint64_t size) {
    return medium_.file().read(offset, std::span(buffer_->data(), std::min(size, medium_.size() - offset)));
  }

  void try_chunk(std::uint64_t chunk) {
    tried_.set({chunk, 1});
    const std::uint64_t start = chunk * chunk_size;
    if (read(start, chunk_size)) return;
    for (std::uint64_t page = start; page < std::min(start + chunk_size, medium_.size()); page += page_size) {
      if (!read(page, page_size)) bad_pages_.insert(page / page_size);
    }
  }

  const Reader& reader_;
  const Medium& medium_;
  Bitmap tried_;
  std::set<std::uint64_t> bad_pages_;
  std::unique_ptr<Chunk> buffer_;
};

}  // namespace modstore::internal
