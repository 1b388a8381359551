// What has become of an open file's name.
module;
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <climits>

module modstore.medium:whereabouts;

import modstore.std;
import :posix;
import :system;

namespace modstore::internal {

/// Any number of threads may share one.
class NameWatch {
 public:
  /// `file` was opened as `path`, and must outlive the watch.
  NameWatch(const Descriptor& file, const std::string& path)
      : file_(file), path_(absolute_path(path)), own_(identify(file.get(), "")) {}

  /// One system call while the file is where it was.
  Whereabouts look() {
    const std::scoped_lock lock(mutex_);
    if (own_ && identify(AT_FDCWD, path_) == own_) return Whereabouts::at_path;
    own_ = identify(file_.get(), "");  // On overlayfs it may change when the file is first written.
    if (!own_ || identify(AT_FDCWD, path_) == own_) return Whereabouts::at_path;
    // What takes the name of a file that was seen without one has not replaced it.
    if (!lost_name_) lost_name_ = what_took_the_name();
    if (lost_name_ == Loss::replaced) return Whereabouts::replaced;
    return own_->links == 0 ? Whereabouts::unlinked : Whereabouts::elsewhere;
  }

 private:
  enum class Loss : std::uint8_t { removed, replaced };

  struct Identity {
    std::array<std::uint64_t, 3> numbers;
    std::uint32_t links;

    bool operator==(const Identity& other) const { return numbers == other.numbers; }
  };

  /// Asking for a file's times would have the kernel log a new one with the next write.
  static std::optional<Identity> identify(int directory, const std::string& path) {
    struct statx status{};
    if (::statx(directory, path.c_str(), AT_EMPTY_PATH, STATX_INO | STATX_NLINK, &status) != 0) return std::nullopt;
    return Identity{{status.stx_dev_major, status.stx_dev_minor, status.stx_ino}, status.stx_nlink};
  }

  /// Nothing while the file has its name, which may have been changed.
  [[nodiscard]] std::optional<Loss> what_took_the_name() const {
    constexpr std::string_view deleted = " (deleted)";
    std::array<char, PATH_MAX> buffer{};
    const ssize_t length = ::readlink(file_.proc_path().c_str(), buffer.data(), buffer.size());
    std::string last_name(buffer.data(), std::max<ssize_t>(length, 0));
    if (last_name.ends_with(deleted) && identify(AT_FDCWD, last_name) != own_) {
      last_name.resize(last_name.size() - deleted.size());
    } else if (own_->links == 0) {
      last_name = path_;
    } else {
      return std::nullopt;
    }
    const std::optional<Identity> successor = identify(AT_FDCWD, last_name);
    return successor && successor != own_ ? Loss::replaced : Loss::removed;
  }

  const Descriptor& file_;
  const std::string path_;
  std::mutex mutex_;
  std::optional<Identity> own_;
  std::optional<Loss> lost_name_;
};

}  // namespace modstore::internal
