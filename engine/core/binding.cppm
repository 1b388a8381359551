// What a handle knows: a container's name and type. Each use finds the container anew in the version at hand.

module modstore:binding;

import modstore.std;
import modstore.error;
import modstore.containers;
import :access;
import :types;

namespace modstore::detail {

using internal::ContainerKind;
using internal::Head;
using internal::quote;
using internal::Reader;
using internal::Ref;

/// Throws unless `name` may name `what`: a container or a snapshot.
void require_valid_name(const Reader& reader, std::string_view what, std::string_view name) {
  if (name.empty())
    internal::fail(ErrorCode::invalid_argument, reader.path(),
                   "a " + std::string(what) + " needs a name that is not empty");
  if (name.find('\0') != std::string_view::npos) {  // C hosts and command lines could not say it.
    internal::fail(ErrorCode::invalid_argument, reader.path(),
                   "a " + std::string(what) + " name must not contain a zero byte");
  }
  if (name.size() > max_name_size) {
    internal::fail(ErrorCode::too_large, reader.path(),
                   "a " + std::string(what) + " name of " + std::to_string(name.size()) +
                       " bytes is past the limit of " + std::to_string(max_name_size));
  }
}

[[noreturn]] void throw_no_container(const Reader& reader, std::string_view name) {
  internal::fail(ErrorCode::not_found, reader.path(), "there is no container named " + quote(name));
}

/// "map<string, i64>", for example.
std::string describe(ContainerKind kind, std::string_view key_type, std::string_view value_type) {
  const std::string_view separator = key_type.empty() || value_type.empty() ? "" : ", ";
  const std::string types = quote(std::string(key_type).append(separator).append(value_type));
  return std::string(internal::kind_name(kind)) + "<" + types.substr(1, types.size() - 2) + ">";
}

std::vector<ContainerInfo> list_containers(const Reader& reader, Ref directory) {
  std::vector<ContainerInfo> containers;
  for (const internal::directory::Entry& entry : internal::directory::list(reader, directory)) {
    const Head head(reader, entry.head);
    if (head.kind() >= ContainerKind::snapshot) reader.damaged(entry.head, "it is not a container");
    containers.push_back({std::string(entry.name),
                          static_cast<Kind>(head.kind()),
                          {std::string(head.key_type()), std::string(head.value_type())},
                          head.size()});
  }
  return containers;
}

struct Binding {
  std::shared_ptr<Core> core;
  std::string name;
  std::uint64_t hash;
  ContainerKind kind;
  TypeNames types;
  std::string signature = Head::signature_for(types.key, types.value);

  /// The container's head in `directory`, or null. Throws `wrong_type`.
  [[nodiscard]] inline Ref find(const Reader& reader, Ref directory) const {
    const Ref found = internal::directory::find(reader, directory, name, hash);
    if (found) require_type(reader, Head(reader, found));
    return found;
  }

  /// As `find`, but throws `not_found` too.
  [[nodiscard]] inline Ref locate(const Reader& reader, Ref directory) const {
    return require(reader, internal::directory::find(reader, directory, name, hash));
  }

  /// Returns `found`, what a directory has under the name, if it is such a container.
  [[nodiscard, gnu::always_inline]] inline Ref require(const Reader& reader, Ref found) const {
    if (!found) [[unlikely]]
      throw_no_container(reader, name);
    require_type(reader, Head(reader, found));
    return found;
  }

  [[gnu::always_inline]] inline void require_type(const Reader& reader, const Head& head) const {
    const std::string_view stored = head.signature();
    if (head.kind() != kind || stored.size() != signature.size() ||
        !internal::same_bytes(stored.data(), signature.data(), stored.size())) [[unlikely]] {
      throw_wrong_type(reader, head);
    }
  }

  [[noreturn, gnu::cold]] void throw_wrong_type(const Reader& reader, const Head& head) const {
    internal::fail(ErrorCode::wrong_type, reader.path(),
                   "the container " + quote(name) + " is of type " +
                       describe(head.kind(), head.key_type(), head.value_type()) + ", not " +
                       describe(kind, types.key, types.value) + "; open it as what it is, or use another name");
  }
};

}  // namespace modstore::detail
