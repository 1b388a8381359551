// Persistent memory: written in place through the mapping, fenced by flushing cache lines. No system call.
//
// A drain waits only for the flushes of its own thread, and the thread that fences need not be the one that wrote.
// So nothing that is staged is flushed early: the dirty lines are noted, and the fence flushes them all.

module modstore.medium:pmem_medium;

import modstore.std;
import modstore.format;
import :growth;
import :interface;
import :system;

namespace modstore::internal {

class PmemMedium final : public Medium {
 public:
  PmemMedium(std::unique_ptr<File> file, std::string path, MediumKind kind, bool writable)
      : Medium(std::move(file), std::move(path), kind, writable) {
    if (writable) flush_function_ = file_->flush_function();
  }

  void grow(std::uint64_t new_size, bool /*for_small_commits*/) override {
    const std::uint64_t old_size = size();
    if (new_size <= old_size) return;
    lengthen(*this, new_size, false);
    file_->populate(old_size, new_size - old_size);
    refresh_size();
  }

  std::byte* stage(std::uint64_t offset, std::size_t length) override {
    require_inside(*this, offset, length);
    if (length != 0) note_dirty(offset / line_size * line_size, round_up(offset + length, line_size));
    return base_.load(std::memory_order_relaxed) + offset;
  }

  void write(std::uint64_t offset, std::span<const std::byte> bytes) override {
    if (!bytes.empty()) std::memcpy(stage(offset, bytes.size()), bytes.data(), bytes.size());
  }

  void publish() override {}

  void start_fence() override {
    if (unflushed_word_) flush(in_place() + *unflushed_word_, line_size);
    unflushed_word_.reset();
    if (!dirty_.empty()) flush_dirty();
  }

  void fence() override {
    if (unflushed_word_ || !dirty_.empty()) [[unlikely]]
      start_fence();
    file_->drain();
    add(ordering_points_, 1);
  }

  void store_word(std::uint64_t offset, std::uint64_t word) override {
    require_inside(*this, offset, sizeof word);
    const std::uint64_t line = offset / line_size * line_size;
    if (unflushed_word_ && *unflushed_word_ != line) [[unlikely]]
      note_dirty(*unflushed_word_, *unflushed_word_ + line_size);
    unflushed_word_ = line;
    std::atomic_ref(*reinterpret_cast<std::uint64_t*>(in_place() + offset)).store(word, std::memory_order_release);
  }

 private:
  static constexpr std::uint64_t line_size = 64;
  static constexpr std::size_t max_kept_ranges = 1 << 16;

  inline void note_dirty(std::uint64_t start, std::uint64_t end) {
    if (!dirty_.empty() && start - dirty_.back().start <= dirty_.back().end - dirty_.back().start) {
      dirty_.back().end = std::max(end, std::uint64_t{dirty_.back().end});
      return;
    }
    Lines& lines = dirty_.emplace_back();  // Copying a pair that was just stored word by word stalls the processor.
    lines.start = start;
    lines.end = end;
  }

  [[gnu::noinline]] void flush_dirty() {
    std::uint64_t flushed = 0;
    file_->flush(dirty_);
    for (const Lines& lines : dirty_) flushed += lines.end - lines.start;
    dirty_.clear();
    if (dirty_.capacity() > max_kept_ranges) dirty_.shrink_to_fit();
    add(bytes_written_, flushed);
  }

  std::vector<Lines> dirty_;
  std::optional<std::uint64_t> unflushed_word_;  // The offset of its line.
};

}  // namespace modstore::internal
