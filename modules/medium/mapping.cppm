// A file's place in the address space. It takes no more than the file's length, and grows with it.
//
// Readers hold pointers into it without a lock, so no address is given up before the end. A mapping is put where
// nothing lies behind it, and is lengthened in place. If something has come in the way after all, the file is mapped a
// second time and the first mapping stays.
module;
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>

module modstore.medium:mapping;

import modstore.std;
import modstore.format;
import :posix;

namespace modstore::internal {

/// An address with room behind it for `length` bytes to grow many times over, or null. Nothing is reserved there: the
/// kernel hands addresses out from the top down, and these lie far below.
void* roomy_address(std::uint64_t length) {
  constexpr std::uint64_t gibibyte = std::uint64_t{1} << 30;
  constexpr std::uint64_t left_to_host = 1024 * gibibyte;
  constexpr std::uint64_t window = 32 * left_to_host;
  static std::atomic<std::uint64_t> handed_out = 0;

  const auto top = reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0)) / gibibyte * gibibyte;
  if (top < 2 * window) return nullptr;
  const std::uint64_t room = round_up(std::clamp(64 * length, 4 * gibibyte, window / 2), gibibyte);
  return reinterpret_cast<void*>(top - left_to_host - room - (handed_out.fetch_add(room) % (window / 2)));
}

class Mapping {
 public:
  /// `file` and `path` must outlive the mapping.
  Mapping(const Descriptor& file, std::string_view path) : file_(file), path_(path) {}
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;
  ~Mapping() {
    if (!newest_.empty()) ::munmap(newest_.data(), newest_.size());
    for (const std::span<std::byte> bytes : earlier_) ::munmap(bytes.data(), bytes.size());
  }

  [[nodiscard]] inline std::span<std::byte> bytes() const { return newest_; }

  /// Makes `bytes` at least `length` long.
  void cover(std::uint64_t length, bool writable) {
    length = round_up(length, ::getpagesize());
    if (length <= newest_.size()) return;
    if (!newest_.empty() && ::mremap(newest_.data(), newest_.size(), length, 0) != MAP_FAILED) {
      newest_ = {newest_.data(), length};
      return;
    }
    map_anew(length, writable);
  }

  /// Maps the file as it can be opened now, at another address.
  void map_anew(std::uint64_t length, bool writable) {
    earlier_.reserve(earlier_.size() + 1);
    // A mapping keeps its open file alive, in a forked child too. So that is not the one with the locks.
    const Descriptor apart = file_.reopen(writable ? O_RDWR : O_RDONLY);
    const int file = apart ? apart.get() : file_.get();
    // Doubling bounds the mappings that are left behind.
    std::uint64_t taken = length > newest_.size() ? std::max(length, 2 * newest_.size()) : length;
    void* address = try_map(file, taken, writable);
    if (address == MAP_FAILED && taken > length) address = try_map(file, taken = length, writable);
    if (address == MAP_FAILED) fail_to_map(errno, length);
    if (!newest_.empty()) earlier_.push_back(newest_);
    newest_ = {static_cast<std::byte*>(address), taken};
    if (!reads_ahead_) stop_read_ahead();
  }

  void stop_read_ahead() {
    reads_ahead_ = false;
    ::madvise(newest_.data(), newest_.size(), MADV_RANDOM);
  }

 private:
  static void* try_map(int file, std::uint64_t length, bool writable) {
    void* const hint = roomy_address(length);
    if (!writable) return ::mmap(hint, length, PROT_READ, MAP_SHARED, file, 0);
    constexpr int access = PROT_READ | PROT_WRITE;
    void* address = ::mmap(hint, length, access, MAP_SHARED_VALIDATE | MAP_SYNC, file, 0);
    if (address != MAP_FAILED || (errno != EOPNOTSUPP && errno != EINVAL)) return address;
    return ::mmap(hint, length, access, MAP_SHARED, file, 0);
  }

  [[noreturn]] void fail_to_map(int error, std::uint64_t length) const {
    const std::string action = "map " + std::to_string(length) + " bytes of the pool";
    if (error != ENOMEM && error != EAGAIN) fail_with(error, path_, action);
    fail(ErrorCode::no_memory, path_,
         "cannot " + action +
             (error == ENOMEM ? ": the process is out of address space; raise its limit (ulimit -v)"
                              : ": the process locks its memory and may lock no more; raise its limit (ulimit -l)"));
  }

  const Descriptor& file_;
  std::string_view path_;
  std::span<std::byte> newest_;
  std::vector<std::span<std::byte>> earlier_;
  bool reads_ahead_ = true;
};

}  // namespace modstore::internal
