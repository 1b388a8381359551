// A file's permissions as a POSIX access ACL, and how to say the same for another owner or group.
module;
#include <endian.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/types.h>

module modstore.medium:acl;

import modstore.std;

namespace modstore::internal {

class Acl {
 public:
  /// A set of ACL_READ, ACL_WRITE and ACL_EXECUTE.
  using Rights = unsigned;

  static constexpr const char* attribute_name = "system.posix_acl_access";

  /// `attribute` is the value that the kernel gave for `attribute_name`, or empty if the file has only its mode.
  Acl(mode_t mode, std::string_view attribute) {
    entries_ = {{owner, (mode >> 6) & all}, {owning_group, (mode >> 3) & all}, {others, mode & all}};
    posix_acl_xattr_entry entry{};
    for (std::size_t at = sizeof(posix_acl_xattr_header); at + sizeof entry <= attribute.size(); at += sizeof entry) {
      std::memcpy(&entry, attribute.data() + at, sizeof entry);
      entries_[{le16toh(entry.e_tag), le32toh(entry.e_id)}] = le16toh(entry.e_perm);
    }
  }

  /// The permission bits of the mode.
  [[nodiscard]] mode_t mode() const {
    return (entries_.at(owner) << 6) | (entries_.at(entries_.contains(mask) ? mask : owning_group) << 3) |
           entries_.at(others);
  }

  /// The value for `attribute_name`, or nothing if the mode says it all.
  [[nodiscard]] std::string attribute() const {
    if (!entries_.contains(mask)) return {};
    const posix_acl_xattr_header header{htole32(POSIX_ACL_XATTR_VERSION)};
    std::string bytes(reinterpret_cast<const char*>(&header), sizeof header);
    for (const auto& [who, rights] : entries_) {
      const posix_acl_xattr_entry entry{htole16(who.first), htole16(static_cast<std::uint16_t>(rights)),
                                        htole32(who.second)};
      bytes.append(reinterpret_cast<const char*>(&entry), sizeof entry);
    }
    return bytes;
  }

  /// Keeps everyone's rights as the file passes from the user `from` to one who has had `rights_of_new_owner`.
  void change_owner(uid_t from, Rights rights_of_new_owner) {
    lift_mask();
    if (!std::ranges::all_of(entries_, [&](const auto& entry) { return entry.second == entries_.at(owner); })) {
      entries_[{ACL_USER, from}] = entries_.at(owner);
    }
    entries_[owner] = rights_of_new_owner;
    fit_mask();
  }

  /// Keeps everyone's rights as the file passes from one group to another. False if no ACL can say that.
  [[nodiscard]] bool change_group(gid_t from, gid_t to) {
    lift_mask();
    const Rights of_others = entries_.at(others);
    bool a_group_differs = false;
    bool a_group_has_less = false;
    for (const auto& [who, rights] : entries_) {
      if (who.first != ACL_GROUP_OBJ && who.first != ACL_GROUP) continue;
      a_group_differs = a_group_differs || rights != of_others;
      a_group_has_less = a_group_has_less || (of_others & ~rights) != 0;
    }
    // Unless the new group has an entry, its members counted as others. Granting them that as a group would grant it
    // also to those among them whom another group's entry holds to less.
    const auto named = entries_.find({ACL_GROUP, to});
    if (named == entries_.end() && a_group_has_less) return false;
    const Rights of_new_group = named != entries_.end() ? named->second : of_others;
    if (a_group_differs) entries_[{ACL_GROUP, from}] |= entries_.at(owning_group);
    entries_[owning_group] = of_new_group;
    fit_mask();
    return true;
  }

 private:
  /// A tag and an id. They sort in the order that the kernel demands.
  using Who = std::pair<std::uint16_t, std::uint32_t>;

  static constexpr Rights all = ACL_READ | ACL_WRITE | ACL_EXECUTE;
  static constexpr auto no_id = static_cast<std::uint32_t>(ACL_UNDEFINED_ID);
  static constexpr Who owner{ACL_USER_OBJ, no_id};
  static constexpr Who owning_group{ACL_GROUP_OBJ, no_id};
  static constexpr Who mask{ACL_MASK, no_id};
  static constexpr Who others{ACL_OTHER, no_id};

  static bool is_named(Who who) { return who.first == ACL_USER || who.first == ACL_GROUP; }
  static bool is_masked(Who who) { return is_named(who) || who.first == ACL_GROUP_OBJ; }

  /// Removes the mask, and from each entry what the mask withheld. Under an empty mask Linux ignores named entries.
  void lift_mask() {
    if (!entries_.contains(mask)) return;
    const Rights allowed = entries_.at(mask);
    entries_.erase(mask);
    if (allowed == 0) std::erase_if(entries_, [](const auto& entry) { return is_named(entry.first); });
    for (auto& [who, rights] : entries_) {
      if (is_masked(who)) rights &= allowed;
    }
  }

  /// Adds the mask that named entries need: one that withholds nothing, and is not empty.
  void fit_mask() {
    if (std::ranges::none_of(entries_, [](const auto& entry) { return is_named(entry.first); })) return;
    Rights granted = ACL_READ;
    for (const auto& [who, rights] : entries_) {
      if (is_masked(who)) granted |= rights;
    }
    entries_[mask] = granted;
  }

  std::map<Who, Rights> entries_;
};

}  // namespace modstore::internal
