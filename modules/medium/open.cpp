// Choosing a medium, and keeping its file mapped.

module modstore.medium;

import modstore.std;
import modstore.format;
import :file_medium;
import :pmem_medium;

namespace modstore::internal {
namespace {

MediumKind choose_kind(File& file, MediumChoice choice) {
  if (choice == MediumChoice::file) return MediumKind::file;
  if (file.is_pmem()) return MediumKind::pmem;
  return choice == MediumChoice::pmem ? MediumKind::emulated_pmem : MediumKind::file;
}

}  // namespace

void Medium::map(std::uint64_t length) {
  const std::scoped_lock lock(mapping_mutex_);
  cover(length);
}

void Medium::cover(std::uint64_t length) {
  const std::span<std::byte> mapping = file_->map(std::max(length, min_pool_size), mapped_writable_);
  mapped_ = mapping.size();
  if (mapped_writable_) in_place_ = mapping.data();
  base_.store(mapping.data(), std::memory_order_release);
}

void Medium::refresh_size() {
  const std::scoped_lock lock(mapping_mutex_);
  const std::uint64_t length = std::min(file_->size(), max_pool_size);
  // A mapping that lags ends where the file once did.
  if (mapped_ == 0 || length > mapped_ || (length > size() && file_->mapping_may_lag())) cover(length);
  size_.store(length, std::memory_order_release);
}

std::unique_ptr<Medium> open_medium(std::unique_ptr<File> file, std::string path, const MediumOptions& options) {
  const MediumKind kind = choose_kind(*file, options.choice);
  bool has_holes = false;
  try {
    if (options.writable) file->claim_blocks();
  } catch (const Error&) {
    // A write that finds no block fails cleanly, whereas a store raises SIGBUS.
    if (kind != MediumKind::file) throw;
    has_holes = true;
  }
  if (kind == MediumKind::file) return std::make_unique<FileMedium>(std::move(file), std::move(path), has_holes);
  return std::make_unique<PmemMedium>(std::move(file), std::move(path), kind, options.writable);
}

}  // namespace modstore::internal
