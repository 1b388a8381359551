// Reads free space through the file. It may have holes or bad sectors, which through the mapping could raise SIGBUS.

export module modstore.commit:free_space_reader;

import modstore.std;
import modstore.heap;

export namespace modstore::internal {

class FreeSpaceReader {
 public:
  explicit FreeSpaceReader(const Medium& medium) : medium_(medium) {}

  /// What lies in `extent`, until the next call; or null if that cannot be read. It is quick for ascending extents.
  [[nodiscard]] const Node* read(Extent extent) {
    if (extent.first < buffered_.first || extent.end() > buffered_.end()) {
      const std::uint64_t ahead = std::min(read_ahead_units, (medium_.size() / unit_size) - extent.first);
      if (!fill({extent.first, std::max(extent.units, ahead)}) && !fill(extent)) return nullptr;
    }
    return reinterpret_cast<const Node*>(&words_[(extent.first - buffered_.first) * words_per_unit]);
  }

 private:
  static constexpr std::uint64_t read_ahead_units = 512;
  static constexpr std::uint64_t words_per_unit = unit_size / sizeof(std::uint64_t);

  bool fill(Extent extent) {
    words_.resize(extent.units * words_per_unit);
    buffered_ = medium_.file().read(extent.offset(), std::as_writable_bytes(std::span(words_))) ? extent : Extent{};
    return buffered_.units != 0;
  }

  const Medium& medium_;
  Extent buffered_{};
  std::vector<std::uint64_t> words_;
};

}  // namespace modstore::internal
