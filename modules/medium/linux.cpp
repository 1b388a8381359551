// File and System over Linux's system calls and libpmem.
module;
#include <fcntl.h>
#include <libpmem.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>

module modstore.medium;

import modstore.std;
import modstore.format;
import :growth;
import :naming;
import :posix;
import :writer;

namespace modstore::internal {
namespace {

constexpr int populate_write = 23;  // MADV_POPULATE_WRITE, which older C libraries do not name.

bool should_use_ring(const Descriptor& file) {
  const char* refusal = std::getenv("MODSTORE_NO_URING");
  if (refusal != nullptr && *refusal != '\0' && std::string_view(refusal) != "0") return false;
  if ((::fcntl(file.get(), F_GETFL) & O_ACCMODE) == O_RDONLY) return false;
  // A tmpfs has no device to wait for, so the hand-over to a kernel worker would be most of a commit.
  struct statfs file_system{};
  return ::fstatfs(file.get(), &file_system) != 0 || file_system.f_type != TMPFS_MAGIC;
}

struct flock lock_request(LockRange range, LockMode mode) {
  struct flock request{};
  request.l_type = mode == LockMode::none ? F_UNLCK : mode == LockMode::shared ? F_RDLCK : F_WRLCK;
  request.l_whence = SEEK_SET;
  request.l_start = static_cast<off_t>(range.start);
  request.l_len = static_cast<off_t>(range.length);
  return request;
}

class LinuxFile final : public File {
 public:
  LinuxFile(Descriptor descriptor, std::string path, std::unique_ptr<Draft> draft)
      : draft_(std::move(draft)),
        descriptor_(std::move(descriptor)),
        path_(std::move(path)),
        writer_(descriptor_, path_, should_use_ring(descriptor_)) {}

  ~LinuxFile() override {
    if (!mapping_.empty()) ::munmap(mapping_.data(), mapping_.size());
    // Closing is not enough while a forked child still refers to the open file. For the same
    // reason a child must not unlock: the locks are its parent's too.
    struct flock everything = lock_request({0, 0}, LockMode::none);
    if (opener_ == ::getpid()) ::fcntl(descriptor_.get(), F_OFD_SETLK, &everything);
  }

  std::uint64_t size() override { return status().st_size; }

  bool read(std::uint64_t offset, std::span<std::byte> bytes) override {
    while (!bytes.empty()) {
      const ssize_t done = uninterrupted(
          [&] { return ::pread(descriptor_.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset)); });
      if (done <= 0) return false;
      offset += done;
      bytes = bytes.subspan(done);
    }
    return true;
  }

  void allocate(std::uint64_t new_size) override {
    const std::uint64_t old_size = size();
    if (new_size <= old_size) return;
    require_within_size_limit(new_size);
    try {
      add_blocks(old_size, new_size);
    } catch (...) {
      uninterrupted([&] { return ::ftruncate(descriptor_.get(), static_cast<off_t>(old_size)); });
      throw;
    }
  }

  void write(std::span<const Write> writes, bool then_sync) override {
    std::uint64_t end = 0;
    for (const Write& one : writes) end = std::max(end, one.offset + one.bytes.size());
    require_within_size_limit(end);
    writer_.write(writes, then_sync);
  }

  void sync() override { writer_.sync(); }

  bool is_pmem() override {
    void* probe = ::mmap(nullptr, page_size, PROT_READ, MAP_SHARED_VALIDATE | MAP_SYNC, descriptor_.get(), 0);
    if (probe == MAP_FAILED) return false;
    ::munmap(probe, page_size);
    return libpmem_confirms();
  }

  std::span<std::byte> map(std::uint64_t wanted, std::uint64_t needed, bool writable) override {
    if (writable) fill_holes();
    for (std::uint64_t length = std::max(wanted, needed);; length = std::max(length / 2, needed)) {
      void* address = try_map(length, writable);
      if (address != MAP_FAILED) return mapping_ = {static_cast<std::byte*>(address), length};
      if (length <= std::max(needed, page_size)) fail_with(errno, path_, "map the file");
    }
  }

  void stop_read_ahead() override { ::madvise(mapping_.data(), mapping_.size(), MADV_RANDOM); }

  void populate(std::uint64_t offset, std::uint64_t length) override {
    const std::uint64_t slack = offset % ::getpagesize();
    ::madvise(mapping_.data() + offset - slack, length + slack, populate_write);
  }

  void flush(std::uint64_t offset, std::uint64_t length) override { ::pmem_flush(mapping_.data() + offset, length); }
  void drain() override { ::pmem_drain(); }

  bool lock(LockRange range, LockMode mode) override {
    struct flock request = lock_request(range, mode);
    if (uninterrupted([&] { return ::fcntl(descriptor_.get(), F_OFD_SETLK, &request); }) == 0) return true;
    if (errno == EAGAIN || errno == EACCES) return false;
    fail_with(errno, path_, "lock the file");
  }

  std::optional<LockRange> find_lock(LockRange range) override {
    struct flock request = lock_request(range, LockMode::exclusive);
    if (uninterrupted([&] { return ::fcntl(descriptor_.get(), F_OFD_GETLK, &request); }) != 0) {
      fail_with(errno, path_, "examine the file's locks");
    }
    if (request.l_type == F_UNLCK) return std::nullopt;
    return LockRange{static_cast<std::uint64_t>(request.l_start), static_cast<std::uint64_t>(request.l_len)};
  }

  bool is_at(const std::string& path) override {
    const struct stat own = status();
    struct stat named{};
    return ::stat(path.c_str(), &named) == 0 && named.st_dev == own.st_dev && named.st_ino == own.st_ino;
  }

  bool link(const std::string& path, bool replace) override {
    if (!draft_) fail(ErrorCode::misuse, path_, "the file already has a name");
    if (!draft_->link(descriptor_, path, replace)) return false;
    draft_.reset();
    return true;
  }

  void sync_name(const std::string& path) override {
    sync_directory(open_directory(place_of(path), path), descriptor_, path);
  }

 private:
  [[nodiscard]] struct stat status() const {
    struct stat result{};
    if (::fstat(descriptor_.get(), &result) != 0) fail_with(errno, path_, "examine the file");
    return result;
  }

  /// The kernel answers a write past RLIMIT_FSIZE, even one inside the file, with SIGXFSZ, which kills the host.
  void require_within_size_limit(std::uint64_t end) const {
    rlimit limit{};
    if (::getrlimit(RLIMIT_FSIZE, &limit) == 0 && end > limit.rlim_cur) {
      fail_with(EFBIG, path_, "write past byte " + std::to_string(limit.rlim_cur));
    }
  }

  void add_blocks(std::uint64_t from, std::uint64_t to) {
    std::uint64_t step = to - from;
    while (from < to) {
      step = std::min(step, to - from);
      if (::fallocate(descriptor_.get(), 0, static_cast<off_t>(from), static_cast<off_t>(step)) == 0) {
        from += step;
      } else if (errno == EINTR) {
        step = std::max(step / 2, page_size);  // A tmpfs undoes an interrupted call, so a long one may never finish.
      } else if (errno == EOPNOTSUPP || errno == ENOSYS) {
        return write_zeros(*this, from, to);
      } else {
        const int error = errno;
        fail_with(error, path_, "grow the file to " + std::to_string(to) + " bytes");
      }
    }
  }

  void fill_holes() {
    const struct stat now = status();
    if (now.st_blocks * 512 >= now.st_size) return;
    if (uninterrupted([&] { return ::fallocate(descriptor_.get(), 0, 0, now.st_size); }) != 0 && errno != EOPNOTSUPP &&
        errno != ENOSYS) {
      fail_with(errno, path_, "give blocks to the holes of the sparse file");
    }
  }

  [[nodiscard]] void* try_map(std::uint64_t length, bool writable) const {
    if (!writable) return ::mmap(nullptr, length, PROT_READ, MAP_SHARED, descriptor_.get(), 0);
    constexpr int access = PROT_READ | PROT_WRITE;
    void* address = ::mmap(nullptr, length, access, MAP_SHARED_VALIDATE | MAP_SYNC, descriptor_.get(), 0);
    if (address != MAP_FAILED || (errno != EOPNOTSUPP && errno != EINVAL)) return address;
    return ::mmap(nullptr, length, access, MAP_SHARED, descriptor_.get(), 0);
  }

  /// libpmem judges only mappings of its own, and cannot map an empty file: a temporary neighbour stands in for one.
  bool libpmem_confirms() {
    std::size_t length = 0;
    int confirmed = 0;
    void* address = nullptr;
    if (size() != 0) address = ::pmem_map_file(descriptor_.proc_path().c_str(), 0, 0, 0, &length, &confirmed);
    if (address == nullptr) {
      address = ::pmem_map_file(place_of(path_).directory.c_str(), page_size, PMEM_FILE_CREATE | PMEM_FILE_TMPFILE,
                                S_IRUSR | S_IWUSR, &length, &confirmed);
    }
    if (address == nullptr) return false;
    ::pmem_unmap(address, length);
    return confirmed != 0;
  }

  std::unique_ptr<Draft> draft_;  ///< Null once the file has a name.
  Descriptor descriptor_;
  std::string path_;
  Writer writer_;
  std::span<std::byte> mapping_;
  pid_t opener_ = ::getpid();
};

class LinuxSystem final : public System {
 public:
  std::unique_ptr<File> open(const std::string& path, bool writable) override {
    require_usable_path(path);
    // Merely opening a device can have effects, so look first. O_NONBLOCK covers a FIFO that appears in between.
    struct stat status{};
    if (::stat(path.c_str(), &status) == 0) require_regular(status, path);
    Descriptor file = Descriptor::open(AT_FDCWD, path, (writable ? O_RDWR : O_RDONLY) | O_NONBLOCK);
    if (!file && errno == ENOENT) return nullptr;
    if (!file) fail_with(errno, path, writable ? "open the file for writing" : "open the file");
    if (::fstat(file.get(), &status) != 0) fail_with(errno, path, "examine the file");
    require_regular(status, path);
    if (::fcntl(file.get(), F_SETFL, 0) != 0) fail_with(errno, path, "open the file");
    return std::make_unique<LinuxFile>(std::move(file), path, nullptr);
  }

  std::unique_ptr<File> create(const std::string& path) override {
    auto draft = std::make_unique<Draft>();
    Descriptor file = draft->create(path);
    return std::make_unique<LinuxFile>(std::move(file), path, std::move(draft));
  }

  std::uint64_t random() override { return random_word(); }
};

constinit std::atomic<System*> replacement = nullptr;

}  // namespace

System& current_system() {
  static System* const linux_system = new LinuxSystem;  // Never destroyed: a host may open a pool while it exits.
  System* const replaced = replacement.load(std::memory_order_acquire);
  return replaced != nullptr ? *replaced : *linux_system;
}

void replace_system(System* system) { replacement.store(system, std::memory_order_release); }

}  // namespace modstore::internal
