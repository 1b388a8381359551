// Dividing a file among those who hold it, and describing what is left.

module modstore.check:space_map;

import modstore.std;
import modstore.recovery;
import modstore.reports;

namespace modstore::internal {

class SpaceMap {
 public:
  SpaceMap(std::uint64_t units, FileMap& map)
      : units_(units), cell_units_(std::bit_ceil((units + max_cells - 1) / max_cells)), used_(units), map_(map) {
    map_.cell_bytes = cell_units_ * unit_size;
  }

  [[nodiscard]] const Bitmap& used() const { return used_; }

  /// Makes a layer of the units in `held` that no earlier layer has, and returns its bytes.
  std::uint64_t add_layer(FileMap::Holder holder, const Bitmap& held, std::string container = {}) {
    FileMap::Layer layer{.holder = holder, .container = std::move(container)};
    layer.cells.resize((units_ + cell_units_ - 1) / cell_units_);
    const std::uint64_t step = std::min<std::uint64_t>(cell_units_, 64);
    for (std::uint64_t unit = 0; unit < units_; unit += step) {
      const std::uint64_t mask = ~std::uint64_t{0} >> (64 - step) << unit % 64;
      const std::uint64_t fresh = held.word(unit / 64) & ~used_.word(unit / 64) & mask;
      if (fresh == 0) continue;
      used_.word(unit / 64) |= fresh;
      layer.cells[unit / cell_units_] += std::popcount(fresh) * unit_size;
      layer.bytes += std::popcount(fresh) * unit_size;
    }
    return map_.layers.emplace_back(std::move(layer)).bytes;
  }

  void describe_free(SpaceUse& space) const {
    used_.for_each_run(false, 0, units_, [&](Extent gap) {
      const auto classes = static_cast<std::size_t>(std::bit_width(gap.units));
      while (space.free_classes.size() < classes)
        space.free_classes.push_back({unit_size << space.free_classes.size()});
      ++space.free_classes[classes - 1].extents;
      space.free_classes[classes - 1].bytes += gap.bytes();
      ++space.free_extents;
      space.free += gap.bytes();
      space.largest_free_extent = std::max(space.largest_free_extent, gap.bytes());
    });
  }

 private:
  static constexpr std::uint64_t max_cells = 2048;

  std::uint64_t units_;
  std::uint64_t cell_units_;  // A power of two, so that a cell is a whole number of words or a word of cells.
  Bitmap used_;
  FileMap& map_;
};

}  // namespace modstore::internal
