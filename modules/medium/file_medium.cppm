// An ordinary file: read through a read-only mapping, written through the file, fenced with one fdatasync.
//
// A device takes one long write much faster than many short ones, so staged ranges that lie close together go out as
// one, with the bytes between them as they are. The gaps are filled only when the ranges go out, in order of offset,
// so a gap never holds a staged range and no two writes overlap.

module modstore.medium:file_medium;

import modstore.std;
import modstore.format;
import :growth;
import :interface;
import :system;

namespace modstore::internal {

/// Memory for bytes on their way to the file. It is as large as the commits have needed.
class WriteBuffer {
 public:
  [[nodiscard]] std::size_t used() const { return used_; }

  /// The next `length` bytes, after a gap of `skip`. If the memory moves, those of `writes` that lie in it follow.
  std::byte* take(std::size_t skip, std::size_t length, std::span<Write> writes) {
    if (used_ + skip + length > size_) enlarge(used_ + skip + length, writes);
    used_ += skip + length;
    return memory_.get() + (used_ - length);
  }

  /// Makes all of it free, and gives it back if it is larger than `kept`.
  void clear(std::size_t kept) {
    used_ = 0;
    if (size_ > kept) *this = {};
  }

 private:
  // NOLINTNEXTLINE(*-avoid-c-arrays): unlike a vector's, its bytes are not cleared first.
  using Memory = std::unique_ptr<std::byte[]>;

  void enlarge(std::size_t needed, std::span<Write> writes) {
    const std::size_t size = std::bit_ceil(std::max<std::size_t>(needed, page_size));
    Memory larger = std::make_unique_for_overwrite<std::byte[]>(size);
    if (used_ != 0) std::memcpy(larger.get(), memory_.get(), used_);
    for (Write& write : writes) {
      const std::uintptr_t at =
          reinterpret_cast<std::uintptr_t>(write.bytes.data()) - reinterpret_cast<std::uintptr_t>(memory_.get());
      if (at < used_) write.bytes = {larger.get() + at, write.bytes.size()};
    }
    memory_ = std::move(larger);
    size_ = size;
  }

  Memory memory_;
  std::size_t size_ = 0;
  std::size_t used_ = 0;
};

class FileMedium final : public Medium {
 public:
  FileMedium(std::unique_ptr<File> file, std::string path, bool has_holes)
      : Medium(std::move(file), std::move(path), MediumKind::file, false), has_holes_(has_holes) {}

  /// The first write to a block that is only allocated costs its fence a journal commit. Zeros pay for that now.
  void grow(std::uint64_t new_size, bool for_small_commits) override {
    if (new_size <= size()) return;
    lengthen(*this, new_size, for_small_commits);
    refresh_size();
  }

  std::byte* stage(std::uint64_t offset, std::size_t length) override {
    require_inside(*this, offset, length);
    if (staging_.used() + length + alignment > buffer_size) write_out(false);
    std::byte* const memory = staging_.take((offset - staging_.used()) % alignment, length, staged_);

    if (!staged_.empty() && end_of(staged_.back()) == offset && std::to_address(staged_.back().bytes.end()) == memory) {
      std::span<const std::byte>& bytes = staged_.back().bytes;
      bytes = {bytes.data(), bytes.size() + length};
    } else if (length != 0) {
      staged_.push_back({offset, {memory, length}});
    }
    return memory;
  }

  void write(std::uint64_t offset, std::span<const std::byte> bytes) override {
    if (bytes.size() >= direct_write_size) {
      write_now({offset, bytes});
    } else if (!bytes.empty()) {
      std::memcpy(stage(offset, bytes.size()), bytes.data(), bytes.size());
    }
  }

  void publish() override {
    if (!staged_.empty()) write_out(false);
  }

  void discard_staged() override {
    staged_.clear();
    outgoing_.clear();
    staging_.clear(buffer_size);
    joined_.clear(buffer_size);
  }

  /// The writes and their sync are one submission, so this leaves the fence nothing to wait for.
  void start_fence() override {
    write_out(true);
    fence_started_ = true;
  }

  void fence() override {
    if (!std::exchange(fence_started_, false) || !staged_.empty()) write_out(true);
    add(ordering_points_, 1);
  }

  void store_word(std::uint64_t offset, std::uint64_t word) override {
    write_now({offset, std::as_bytes(std::span(&word, 1))});
  }

 private:
  static constexpr std::size_t alignment = 8;
  static constexpr std::size_t buffer_size = 2 << 20;
  static constexpr std::size_t direct_write_size = 256 << 10;
  static constexpr std::uint64_t max_gap = 2 * page_size;

  static std::uint64_t end_of(const Write& write) { return write.offset + write.bytes.size(); }

  void write_now(const Write& write) {
    require_inside(*this, write.offset, write.bytes.size());
    file_->write({&write, 1}, false);
    add(bytes_written_, write.bytes.size());
  }

  /// Leaves nothing staged, even if it fails.
  void write_out(bool then_sync) {
    try {
      std::sort(staged_.begin(), staged_.end(), [](const Write& a, const Write& b) { return a.offset < b.offset; });
      for (std::span<const Write> rest = staged_; !rest.empty();) {
        const std::size_t count = has_holes_ ? 1 : run_length(rest);
        const Write run = count == 1 ? rest.front() : join(rest.first(count));
        outgoing_.push_back(run);
        rest = rest.subspan(count);
      }
      send(then_sync);
    } catch (...) {
      discard_staged();
      throw;
    }
    discard_staged();
  }

  /// How many of `ranges`, from the first on, go out as one write. No gap in the control area is bridged: its pages
  /// are apart so that a write to one cannot harm another.
  static std::size_t run_length(std::span<const Write> ranges) {
    std::size_t count = 1;
    for (; count < ranges.size(); ++count) {
      const std::uint64_t end = end_of(ranges[count - 1]);
      if (end < control_size || ranges[count].offset - end > max_gap) break;
      if (end_of(ranges[count]) - ranges.front().offset > buffer_size) break;
    }
    return count;
  }

  /// Lays `ranges` and the gaps between them out side by side.
  Write join(std::span<const Write> ranges) {
    const std::uint64_t start = ranges.front().offset;
    const std::size_t length = end_of(ranges.back()) - start;
    if (joined_.used() + length > buffer_size) send(false);
    std::byte* const memory = joined_.take(0, length, outgoing_);

    std::uint64_t filled = start;
    for (const Write& range : ranges) {
      std::memcpy(memory + (filled - start), base() + filled, range.offset - filled);
      std::memcpy(memory + (range.offset - start), range.bytes.data(), range.bytes.size());
      filled = end_of(range);
    }
    return {start, {memory, length}};
  }

  void send(bool then_sync) {
    if (!outgoing_.empty()) {
      file_->write(outgoing_, then_sync);
    } else if (then_sync) {
      file_->sync();
    }
    for (const Write& write : outgoing_) add(bytes_written_, write.bytes.size());
    outgoing_.clear();
    joined_.clear(buffer_size);
  }

  WriteBuffer staging_;  ///< What `stage` hands out. It exceeds `buffer_size` only while it holds one larger range.
  std::vector<Write> staged_;
  WriteBuffer joined_;  ///< Runs of several ranges, with their gaps.
  std::vector<Write> outgoing_;
  bool fence_started_ = false;
  bool has_holes_;  ///< No gap is bridged then: on a full tmpfs, even reading a hole through the mapping is a signal.
};

}  // namespace modstore::internal
