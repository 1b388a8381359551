// How a new file comes by its name: it is made out of sight, and appears whole or not at all.
module;
#include <fcntl.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <climits>
#include <cstdio>

module modstore.medium:naming;

import modstore.std;
import modstore.format;
import :access;
import :posix;

namespace modstore::internal {

std::uint64_t random_word() {
  std::uint64_t word = 0;
  if (uninterrupted([&] { return ::getrandom(&word, sizeof word, 0); }) < 0) {
    fail_with(errno, "getrandom", "get random bits");
  }
  return word;
}

/// Refuses what the kernel would take for another path, or for none.
void require_usable_path(const std::string& path) {
  if (path.empty()) fail(ErrorCode::invalid_argument, quote(path), "the path is empty; name a file");
  if (path.find('\0') != std::string::npos) {
    fail(ErrorCode::invalid_argument, quote(path), "the path holds a NUL byte; remove it");
  }
}

/// A name in a directory.
struct Place {
  std::string directory;  ///< Ends with a slash.
  std::string name;

  [[nodiscard]] std::string path() const { return directory + name; }
};

Place split_path(const std::string& path) {
  const std::size_t slash = path.rfind('/');
  if (slash == std::string::npos) return {"./", path};
  return {path.substr(0, slash + 1), path.substr(slash + 1)};
}

/// Where a file that is opened as `path` lies or would lie: symbolic links are followed, dangling ones too.
Place place_of(const std::string& path) {
  static constexpr int max_links = 40;
  require_usable_path(path);
  // The kernel decides first whether the links may be followed (fs.protected_symlinks).
  struct stat status{};
  if (::stat(path.c_str(), &status) != 0 && errno != ENOENT) fail_with(errno, path, "look the path up");

  Place place = split_path(path);
  for (int links = 0; links < max_links; ++links) {
    if (place.name.empty()) fail(ErrorCode::invalid_argument, path, "the path ends with a slash; name a file");
    std::array<char, PATH_MAX> buffer{};
    const ssize_t length = ::readlink(place.path().c_str(), buffer.data(), buffer.size());
    if (length <= 0) return place;
    const std::string target(buffer.data(), length);
    place = split_path(target.front() == '/' ? target : place.directory + target);
  }
  fail_with(ELOOP, path, "look the path up");
}

Descriptor open_directory(const Place& place, const std::string& path) {
  Descriptor directory = Descriptor::open(AT_FDCWD, place.directory, O_PATH | O_DIRECTORY);
  if (directory) return directory;
  const int error = errno;
  if (error == ENOENT) {
    fail(ErrorCode::not_found, path, "the directory " + place.directory + " does not exist; create it first");
  }
  fail_with(error, path, "open the directory " + place.directory);
}

void sync_directory(const Descriptor& directory, const Descriptor& file, const std::string& path) {
  // A directory that may be written but not read cannot be synced by itself. EINVAL: it has nothing to sync.
  const Descriptor readable = Descriptor::open(directory.get(), ".", O_RDONLY | O_DIRECTORY);
  if (uninterrupted([&] { return readable ? ::fsync(readable.get()) : ::syncfs(file.get()); }) != 0 &&
      errno != EINVAL) {
    fail_with(errno, path, "sync the directory");
  }
}

/// The stand-in name of a new file, if it has one, which is removed unless the file gets its real name.
class Draft {
 public:
  Draft() = default;
  Draft(const Draft&) = delete;
  Draft& operator=(const Draft&) = delete;
  ~Draft() {
    if (owner_ == ::getpid()) remove_name();
  }

  /// Makes an empty file beside `path`: one without a name, where the file system can do that.
  Descriptor create(const std::string& path) {
    const Place place = place_of(path);
    directory_ = open_directory(place, path);
    if (Descriptor file = Descriptor::open(directory_.get(), ".", O_TMPFILE | O_RDWR)) {
      if (::access(file.proc_path().c_str(), F_OK) == 0) return file;  // Linking it will need /proc.
    }
    std::string name = temporary_name();
    Descriptor file = Descriptor::open(directory_.get(), name, O_CREAT | O_EXCL | O_RDWR);
    if (!file) {
      const int error = errno;
      fail_with(error, path, "create a file in " + place.directory);
    }
    name_ = std::move(name);
    return file;
  }

  /// As File::link, for the file from `create`.
  bool link(const Descriptor& file, const std::string& path, bool replace) {
    const Place place = place_of(path);
    const Descriptor directory = open_directory(place, path);
    if (replace) inherit_access(file, place.path(), path);
    if (uninterrupted([&] { return ::fsync(file.get()); }) != 0) fail_with(errno, path, "sync the new file");

    if (!(replace ? replace_at(file, directory, place.name) : add_at(file, directory, place.name))) {
      if (errno == EEXIST && !replace) return false;
      fail_with(errno, path, "give the new file its name");
    }
    sync_directory(directory, file, path);
    directory_ = {};
    return true;
  }

 private:
  static std::string temporary_name() { return ".modstore-" + std::to_string(random_word()) + ".tmp"; }

  static bool link_unnamed(const Descriptor& file, const Descriptor& directory, const std::string& name) {
    return ::linkat(AT_FDCWD, file.proc_path().c_str(), directory.get(), name.c_str(), AT_SYMLINK_FOLLOW) == 0;
  }

  bool add_at(const Descriptor& file, const Descriptor& directory, const std::string& name) {
    if (name_.empty()) return link_unnamed(file, directory, name);
    // Some file systems lack hard links, and others lack RENAME_NOREPLACE.
    if (::renameat2(directory_.get(), name_.c_str(), directory.get(), name.c_str(), RENAME_NOREPLACE) == 0) {
      name_.clear();
      return true;
    }
    if (errno == EEXIST || ::linkat(directory_.get(), name_.c_str(), directory.get(), name.c_str(), 0) != 0) {
      return false;
    }
    remove_name();
    return true;
  }

  bool replace_at(const Descriptor& file, const Descriptor& directory, const std::string& name) {
    if (name_.empty()) {
      std::string temporary = temporary_name();
      if (!link_unnamed(file, directory_, temporary)) return false;
      name_ = std::move(temporary);
    }
    if (::renameat(directory_.get(), name_.c_str(), directory.get(), name.c_str()) != 0) return false;
    name_.clear();
    return true;
  }

  void remove_name() {
    if (!name_.empty()) ::unlinkat(directory_.get(), name_.c_str(), 0);
    name_.clear();
  }

  Descriptor directory_;
  std::string name_;
  pid_t owner_ = ::getpid();
};

}  // namespace modstore::internal
