// What a new file inherits from the file that it replaces: owner, group, mode, ACL and extended attributes.
//
// Nobody gains or loses access. Where that cannot be arranged, the old file is not replaced.
module;
#include <fcntl.h>
#include <linux/limits.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <cerrno>

module modstore.medium:access;

import modstore.std;
import modstore.format;
import :acl;
import :posix;

namespace modstore::internal {

class AccessCopier {
 public:
  /// The arguments must outlive the copier. Errors name `path`.
  AccessCopier(const Descriptor& file, const std::string& old_path, const struct stat& old, const std::string& path)
      : file_(file.get()), old_path_(old_path), old_(old), path_(path) {}

  void copy() const {
    // Ordinary attributes need write access, which the new permissions may withhold from this process. Those under
    // `system.` are other kinds of ACL, such as NFS's, which a later chmod would rewrite.
    const std::vector<std::string> names = attribute_names();
    for (const std::string& name : names) {
      if (!name.starts_with("system.") && !describes_content(name)) copy_attribute(name);
    }
    copy_permissions();
    for (const std::string& name : names) {
      if (name.starts_with("system.") && name != Acl::attribute_name) copy_attribute(name);
    }
  }

 private:
  /// The kernel itself drops or recomputes these when a file's bytes change.
  static bool describes_content(std::string_view name) {
    return name == "security.capability" || name == "security.ima" || name == "security.evm";
  }

  /// The bytes that `call` puts in a buffer, or nothing, with errno set.
  template <class Call>
  static std::optional<std::string> fetch(Call call) {
    std::string bytes(std::max(XATTR_SIZE_MAX, XATTR_LIST_MAX), '\0');
    const ssize_t size = uninterrupted([&] { return call(bytes.data(), bytes.size()); });
    if (size < 0) return std::nullopt;
    bytes.resize(size);
    return bytes;
  }

  static bool is_absence(int error) { return error == ENODATA || error == EOPNOTSUPP; }

  [[nodiscard]] std::vector<std::string> attribute_names() const {
    const auto list = fetch([&](char* to, std::size_t size) { return ::listxattr(old_path_.c_str(), to, size); });
    if (!list && !is_absence(errno)) fail_with(errno, path_, "list the file's extended attributes");
    std::vector<std::string> names;
    for (std::size_t at = 0; list && at < list->size(); at += names.back().size() + 1) {
      names.emplace_back(list->c_str() + at);
    }
    return names;
  }

  [[nodiscard]] std::optional<std::string> old_attribute(const std::string& name) const {
    auto value =
        fetch([&](char* to, std::size_t size) { return ::getxattr(old_path_.c_str(), name.c_str(), to, size); });
    if (const int error = errno; !value && !is_absence(error)) fail_with(error, path_, "read the attribute " + name);
    return value;
  }

  [[nodiscard]] std::optional<std::string> new_attribute(const std::string& name) const {
    return fetch([&](char* to, std::size_t size) { return ::fgetxattr(file_, name.c_str(), to, size); });
  }

  void copy_attribute(const std::string& name) const {
    const std::optional<std::string> value = old_attribute(name);
    // A security label is mostly right from the start, and setting it can be forbidden even then.
    if (!value || value == new_attribute(name)) return;
    if (::fsetxattr(file_, name.c_str(), value->data(), value->size(), 0) == 0) return;
    const int error = errno;
    refuse(error, "the attribute " + name);
  }

  void copy_permissions() const {
    // Whichever of the two is refused is made up for in the ACL.
    if (::fchown(file_, old_.st_uid, old_.st_gid) != 0) {
      [[maybe_unused]] const int result = ::fchown(file_, static_cast<uid_t>(-1), old_.st_gid);
    }
    const struct stat now = new_status();
    Acl acl(old_.st_mode, old_attribute(Acl::attribute_name).value_or(""));
    mode_t special_bits = old_.st_mode & (S_ISUID | S_ISGID | S_ISVTX);
    if (now.st_uid != old_.st_uid) {
      acl.change_owner(old_.st_uid, own_rights_to_old_file());
      special_bits &= ~S_ISUID;
    }
    if (now.st_gid != old_.st_gid) {
      if (!acl.change_group(old_.st_gid, now.st_gid)) refuse(EPERM, "the file's group");
      special_bits &= ~S_ISGID;
    }

    const bool same_owners = now.st_uid == old_.st_uid && now.st_gid == old_.st_gid;
    if (!set_acl(acl.attribute())) refuse(errno, same_owners ? "the file's ACL" : "the rights of its owner and group");
    // A file system without modes refuses, but shows the same one for every file.
    const mode_t mode = special_bits | acl.mode();
    if ((new_status().st_mode & ALLPERMS) != mode && ::fchmod(file_, mode) != 0) refuse(errno, "the file's mode");
  }

  /// An empty `attribute` removes the ACL that the directory's default may have given the new file.
  [[nodiscard]] bool set_acl(const std::string& attribute) const {
    if (!attribute.empty()) return ::fsetxattr(file_, Acl::attribute_name, attribute.data(), attribute.size(), 0) == 0;
    if (!new_attribute(Acl::attribute_name)) return is_absence(errno);
    return ::fremovexattr(file_, Acl::attribute_name) == 0;
  }

  [[nodiscard]] Acl::Rights own_rights_to_old_file() const {
    Acl::Rights rights = 0;
    for (const int right : {R_OK, W_OK, X_OK}) {  // These have the values of an ACL's rights.
      if (::faccessat(AT_FDCWD, old_path_.c_str(), right, AT_EACCESS) == 0) rights |= right;
    }
    return rights;
  }

  [[nodiscard]] struct stat new_status() const {
    struct stat status{};
    if (::fstat(file_, &status) != 0) fail_with(errno, path_, "examine the new file");
    return status;
  }

  [[noreturn]] void refuse(int error, std::string_view what) const {
    const std::string action = "pass " + std::string(what) + " on to the new file, so the old one stays";
    // EINVAL: an id has no meaning in this user namespace.
    if (error != EPERM && error != EACCES && error != EOPNOTSUPP && error != EINVAL) fail_with(error, path_, action);
    fail(ErrorCode::permission_denied, path_, "cannot " + action + "; run this as root, or back up to a new name");
  }

  int file_;
  const std::string& old_path_;
  const struct stat& old_;
  const std::string& path_;
};

/// Makes `file`, which this process has just created, as accessible as the file at `old_path`, if there is one.
void inherit_access(const Descriptor& file, const std::string& old_path, const std::string& path) {
  struct stat old{};
  if (::stat(old_path.c_str(), &old) != 0) {
    if (errno == ENOENT) return;
    fail_with(errno, path, "examine the file");
  }
  require_regular(old, path);
  AccessCopier(file, old_path, old, path).copy();
}

}  // namespace modstore::internal
