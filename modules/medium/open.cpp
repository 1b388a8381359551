// Choosing a medium, and reserving its address space.

module modstore.medium;

import modstore.std;
import modstore.format;
import :file_medium;
import :pmem_medium;

namespace modstore::internal {
namespace {

constexpr std::uint64_t default_reservation = std::uint64_t{256} << 30;

MediumKind choose_kind(File& file, MediumChoice choice) {
  if (choice == MediumChoice::file) return MediumKind::file;
  if (file.is_pmem()) return MediumKind::pmem;
  return choice == MediumChoice::pmem ? MediumKind::emulated_pmem : MediumKind::file;
}

std::span<std::byte> reserve(File& file, std::uint64_t max_size, bool writable) {
  const std::uint64_t size = std::min(file.size(), max_pool_size);
  const std::uint64_t wanted =
      std::min(max_size != 0 ? std::max(max_size, size) : std::max(default_reservation, 4 * size), max_pool_size);
  return file.map(wanted, std::min(std::max(size, min_pool_size), wanted), writable);
}

}  // namespace

void Medium::refresh_size() { size_.store(std::min(file_->size(), capacity()), std::memory_order_release); }

std::unique_ptr<Medium> open_medium(std::unique_ptr<File> file, std::string path, const MediumOptions& options) {
  const MediumKind kind = choose_kind(*file, options.choice);
  const std::span<std::byte> mapping = reserve(*file, options.max_size, options.writable && kind != MediumKind::file);
  if (kind == MediumKind::file) return std::make_unique<FileMedium>(std::move(file), std::move(path), mapping);
  return std::make_unique<PmemMedium>(std::move(file), std::move(path), kind, mapping);
}

}  // namespace modstore::internal
