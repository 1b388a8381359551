// A pool's storage as the commit protocol sees it: unordered writes, and a fence.

export module modstore.medium:interface;

import modstore.std;
import :fork_safe_mutex;
import :system;

export namespace modstore::internal {

enum class MediumChoice : std::uint8_t { automatic, pmem, file };
enum class MediumKind : std::uint8_t { file, pmem, emulated_pmem };

/// Any thread may use the const members, `refresh_size` and `map`. The others are for one thread at a time, which may
/// change between calls.
class Medium {
 public:
  virtual ~Medium() = default;
  Medium(const Medium&) = delete;
  Medium& operator=(const Medium&) = delete;

  [[nodiscard]] inline const std::string& path() const { return path_; }
  [[nodiscard]] inline MediumKind kind() const { return kind_; }
  [[nodiscard]] inline File& file() const { return *file_; }
  /// The pool's bytes, as many as `size` has said before this call. Growth may change the address, but an earlier one
  /// stays good for the bytes that it had.
  [[nodiscard]] inline const std::byte* base() const { return base_.load(std::memory_order_acquire); }
  /// How many bytes from `base` may be read.
  [[nodiscard]] inline std::uint64_t size() const { return size_.load(std::memory_order_acquire); }

  /// Fences, and bytes handed to the device, since opening. The syncs of `grow` are not counted.
  [[nodiscard]] std::uint64_t ordering_points() const { return ordering_points_.load(std::memory_order_relaxed); }
  [[nodiscard]] std::uint64_t bytes_written() const { return bytes_written_.load(std::memory_order_relaxed); }

  /// Notices growth by another process. Throws `no_memory`.
  void refresh_size();
  /// Maps at least `length` bytes, which ends a mapping's lag. Throws `no_memory`.
  void map(std::uint64_t length);

  /// Lengthens the pool to `size`, durably and with real blocks. After `no_space` or `no_memory` the medium is as
  /// usable as before. `for_small_commits` is worth paying now to make later fences in the new part cheaper.
  virtual void grow(std::uint64_t size, bool for_small_commits) = 0;

  /// Shortens the pool to `size`. Nothing may read beyond that any more, in any process.
  virtual void cut(std::uint64_t size) {
    file_->truncate(size);
    refresh_size();
  }

  /// Returns memory, aligned to 8 bytes if `offset` is, that the caller fills with the bytes for `offset` before its
  /// next call. Ranges given between two calls of `publish` or `fence` do not overlap.
  [[nodiscard]] virtual std::byte* stage(std::uint64_t offset, std::size_t size) = 0;
  /// As `stage` and a copy, without holding a second copy of something large.
  virtual void write(std::uint64_t offset, std::span<const std::byte> bytes) = 0;
  /// On persistent memory a thread that will itself fence next can do without `stage`: it stores to these bytes, which
  /// are those of `base`, and calls `flush`. Null on a file.
  [[nodiscard]] inline std::byte* in_place() const { return in_place_; }
  /// For whole cache lines.
  inline void flush(const void* stored, std::size_t size) {
    add(bytes_written_, size);
    flush_function_ != nullptr ? flush_function_(stored, size)
                               : flush_lines(static_cast<const std::byte*>(stored) - base(), size);
  }
  /// Makes everything staged readable at `base`. It is not yet durable.
  virtual void publish() = 0;
  /// Forgets what is staged. Any part of it may have been written.
  virtual void discard_staged() {}
  /// Starts what `fence` will wait for, so that other work can overlap with it. The same thread must then fence. Every
  /// failure for want of space comes from here, and leaves the medium usable.
  virtual void start_fence() = 0;
  /// The ordering point: publishes, and makes all that any thread wrote through this medium durable.
  virtual void fence() = 0;
  /// Stores an aligned word that readers see at once and that the next fence makes durable. Nothing may be staged.
  virtual void store_word(std::uint64_t offset, std::uint64_t word) = 0;

 protected:
  Medium(std::unique_ptr<File> file, std::string path, MediumKind kind, bool mapped_writable)
      : file_(std::move(file)), path_(std::move(path)), kind_(kind), mapped_writable_(mapped_writable) {
    refresh_size();
  }

  /// As `flush`, where there is no function for it.
  virtual void flush_lines(std::uint64_t offset, std::size_t size) {
    const Lines lines{offset, offset + size};
    file_->flush({&lines, 1});
  }

  /// Adds to a counter that only one thread writes at a time.
  static inline void add(std::atomic<std::uint64_t>& counter, std::uint64_t amount) {
    counter.store(counter.load(std::memory_order_relaxed) + amount, std::memory_order_relaxed);
  }

  std::unique_ptr<File> file_;
  std::string path_;
  MediumKind kind_;
  bool mapped_writable_;
  std::byte* in_place_ = nullptr;
  FlushFunction flush_function_ = nullptr;
  std::uint64_t mapped_ = 0;
  std::atomic<std::byte*> base_ = nullptr;
  std::atomic<std::uint64_t> size_ = 0;
  std::atomic<std::uint64_t> ordering_points_ = 0;
  std::atomic<std::uint64_t> bytes_written_ = 0;

 private:
  void cover(std::uint64_t length);

  ForkSafeMutex mapping_mutex_;
};

struct MediumOptions {
  MediumChoice choice = MediumChoice::automatic;
  bool writable = true;
};

/// Maps `file` on the chosen medium. No byte of it changes. Only the const members, `refresh_size` and `map` of a
/// medium that is not `writable` may be used.
[[nodiscard]] std::unique_ptr<Medium> open_medium(std::unique_ptr<File> file, std::string path,
                                                  const MediumOptions& options);

}  // namespace modstore::internal
