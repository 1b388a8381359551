// The seam between the library and the operating system. Nothing above it makes a system call on a pool, so a
// simulator that implements these two classes can crash, tear and fail the real engine anywhere.

export module modstore.medium:system;

import modstore.std;

export namespace modstore::internal {

struct Write {
  std::uint64_t offset;
  std::span<const std::byte> bytes;
};

/// The byte offsets of a run of whole cache lines.
struct Lines {
  std::uint64_t start;
  std::uint64_t end;
};

/// Starts writing back the cache lines of some mapped bytes.
using FlushFunction = void (*)(const void* address, std::size_t size);

/// A range of lock bytes. A `length` of 0 reaches to infinity.
struct LockRange {
  std::uint64_t start;
  std::uint64_t length;
};

enum class LockMode : std::uint8_t { none, shared, exclusive };

/// Where a file is, seen from the path that it was opened by.
enum class Whereabouts : std::uint8_t {
  at_path,
  elsewhere,  ///< It has another name, or the path can no longer be looked up.
  unlinked,   ///< It has no name.
  replaced,   ///< Another file was put in its place.
};

/// `path` from the root, so that it means the same after the process has changed its directory.
std::string absolute_path(const std::string& path) {
  std::error_code error;
  const std::filesystem::path resolved = std::filesystem::absolute(path, error);
  return error ? path : resolved.string();
}

/// An open file. Failures throw Error with the path and the cause; a full disk is `no_space`.
class File {
 public:
  virtual ~File() = default;

  [[nodiscard]] virtual std::uint64_t size() = 0;
  /// Reads through the file, not a mapping. False if the device cannot read the range or the file ends before it.
  [[nodiscard]] virtual bool read(std::uint64_t offset, std::span<std::byte> bytes) = 0;
  /// Lengthens the file to at least `size` and gives the new part blocks, which read as zeros.
  virtual void allocate(std::uint64_t size) = 0;
  /// Shortens the file to `size`. A crash may undo that.
  virtual void truncate(std::uint64_t size) = 0;
  /// Gives the blocks of a range back to the file system, if it can take them. The range may then read as zeros.
  virtual void punch(std::uint64_t offset, std::uint64_t size) = 0;
  /// Gives a punched range blocks again.
  virtual void refill(std::uint64_t offset, std::uint64_t size) = 0;
  /// Gives the file blocks of its own where a copy left holes or shared ones, so that a full disk fails no overwrite.
  virtual void claim_blocks() {}
  /// Writes everything, finishing short writes. With `then_sync`, goes on as `sync` does. `no_space` means that the
  /// sync was not reached.
  virtual void write(std::span<const Write> writes, bool then_sync) = 0;
  /// Makes earlier writes and the file's length durable.
  virtual void sync() = 0;

  /// Whether flushing stores to a mapping of this file makes them durable.
  [[nodiscard]] virtual bool is_pmem() = 0;
  /// Maps at least the first `length` bytes, of which those past the end become usable as the file grows. A later call
  /// may give another address, and every earlier one stays valid for the life of this object. Throws `no_memory`.
  [[nodiscard]] virtual std::span<std::byte> map(std::uint64_t length, bool writable) = 0;
  /// Whether the mapping may fail to show what others write, as overlayfs has it do if they write a lower file. Once
  /// `read` has shown a change, mapping again ends that.
  [[nodiscard]] virtual bool mapping_may_lag() { return false; }
  /// Has a page fault on the mapping read only its own page. Only advice.
  virtual void stop_read_ahead() {}
  /// Takes the page faults for a range of the mapping now. Only advice.
  virtual void populate(std::uint64_t offset, std::uint64_t size) = 0;
  /// Starts writing back the cache lines of the mapping.
  virtual void flush(std::span<const Lines> runs) = 0;
  /// A function that does just what `flush` does, for a writable mapping; or null.
  [[nodiscard]] virtual FlushFunction flush_function() { return nullptr; }
  /// Waits for this thread's flushes.
  virtual void drain() = 0;

  /// Sets advisory locks that belong to this object and die with it, and that a forked child does not share. Never
  /// waits: false if another holder is in the way.
  virtual bool lock(LockRange range, LockMode mode) = 0;
  /// Some lock of another holder that overlaps `range`.
  [[nodiscard]] virtual std::optional<LockRange> find_lock(LockRange range) = 0;

  /// Whether `path` leads to this file now.
  [[nodiscard]] virtual bool is_at(const std::string& path) = 0;
  /// Any thread may ask.
  [[nodiscard]] virtual Whereabouts whereabouts() { return Whereabouts::at_path; }
  /// Gives a file from `System::create` its name, durably. False if the name is taken and `replace` is not set.
  /// A file that is replaced passes on its mode and, where that is allowed, its owner.
  virtual bool link(const std::string& path, bool replace) = 0;
  /// Makes the name `path` durable. One that was killed inside `link` leaves a name that a power failure takes back.
  virtual void sync_name(const std::string& /*path*/) {}
};

class System {
 public:
  virtual ~System() = default;

  /// Null if there is no such file.
  [[nodiscard]] virtual std::unique_ptr<File> open(const std::string& path, bool writable) = 0;
  /// An empty file of mode 0600 in the directory of `path`. Unless it is linked it leaves nothing behind.
  [[nodiscard]] virtual std::unique_ptr<File> create(const std::string& path) = 0;
  /// Unpredictable bits, for a pool's identity and seed.
  [[nodiscard]] virtual std::uint64_t random() = 0;
};

/// The system that pools are opened on: Linux, unless a test has put another in its place.
System& current_system();

/// Installs `system`, or Linux if it is null. Open files stay with the system that opened them.
void replace_system(System* system);

}  // namespace modstore::internal
