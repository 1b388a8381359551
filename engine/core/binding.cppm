// What a handle knows: a container's name and type. Each use finds the container anew in the version at hand.

export module modstore.core:binding;

import modstore.std;
import modstore.containers;
import modstore.api;

export namespace modstore::detail {

using internal::ContainerKind;
using internal::Head;
using internal::quote;
using internal::Reader;
using internal::Ref;

[[noreturn, gnu::cold]] void throw_too_large(const Reader& reader, std::string_view what, std::size_t size,
                                             std::size_t limit) {
  internal::fail(ErrorCode::too_large, reader.path(),
                 "a " + std::string(what) + " of " + std::to_string(size) + " bytes is past the limit of " +
                     std::to_string(limit));
}

/// Throws unless `name` may name `what`: a container or a snapshot.
void require_valid_name(const Reader& reader, std::string_view what, std::string_view name) {
  if (name.empty())
    internal::fail(ErrorCode::invalid_argument, reader.path(),
                   "a " + std::string(what) + " needs a name that is not empty");
  if (name.find('\0') != std::string_view::npos) {  // C hosts and command lines could not say it.
    internal::fail(ErrorCode::invalid_argument, reader.path(),
                   "a " + std::string(what) + " name must not contain a zero byte");
  }
  if (name.size() > max_name_size) throw_too_large(reader, std::string(what) + " name", name.size(), max_name_size);
}

[[noreturn]] void throw_no_container(const Reader& reader, std::string_view name) {
  internal::fail(ErrorCode::not_found, reader.path(), "there is no container named " + quote(name));
}

/// "map<string, i64>", for example.
std::string describe_type(ContainerKind kind, std::string_view key_type, std::string_view value_type) {
  const std::string_view separator = key_type.empty() || value_type.empty() ? "" : ", ";
  const std::string types = quote(std::string(key_type).append(separator).append(value_type));
  return std::string(internal::kind_name(kind)) + "<" + types.substr(1, types.size() - 2) + ">";
}

extern "C++" struct Binding {
  std::shared_ptr<Core> core;
  std::string name;
  std::uint64_t hash;
  ContainerKind kind;
  TypeNames types;
  std::string signature = Head::signature_for(types.key, types.value);

  [[nodiscard]] std::string describe() const { return describe_type(kind, types.key, types.value); }

  /// The container's head in `directory`, or null. Throws `wrong_type`.
  [[nodiscard]] Ref find(const Reader& reader, Ref directory) const {
    const Ref found = internal::directory::find(reader, directory, name, hash);
    if (found) require_type(reader, Head(reader, found));
    return found;
  }

  /// As `find`, but throws `not_found` too.
  [[nodiscard]] Ref locate(const Reader& reader, Ref directory) const {
    return require(reader, internal::directory::find(reader, directory, name, hash));
  }

  /// Returns `found`, what a directory has under the name, if it is such a container.
  [[nodiscard, gnu::always_inline]] Ref require(const Reader& reader, Ref found) const {
    if (!found) [[unlikely]]
      throw_no_container(reader, name);
    require_type(reader, Head(reader, found));
    return found;
  }

  [[gnu::always_inline]] void require_type(const Reader& reader, const Head& head) const {
    const std::string_view stored = head.signature();
    if (head.kind() != kind || stored.size() != signature.size() ||
        !internal::same_bytes(stored.data(), signature.data(), stored.size())) [[unlikely]] {
      throw_wrong_type(reader, head);
    }
  }

  [[noreturn, gnu::cold]] void throw_wrong_type(const Reader& reader, const Head& head) const {
    internal::fail(ErrorCode::wrong_type, reader.path(),
                   "the container " + quote(name) + " is of type " +
                       describe_type(head.kind(), head.key_type(), head.value_type()) + ", not " + describe() +
                       "; open it as what it is, or use another name");
  }
};

/// Where a transaction keeps the link to a container's head: in the directory, or in a fork.
class Slot {
 public:
  /// `of_fork` is null for the directory's. Throws `not_found` and `wrong_type`.
  [[gnu::always_inline]] inline Slot(const Reader& reader, Ref directory, const Binding& binding, Ref* of_fork)
      : of_fork_(of_fork),
        place_(reader, of_fork != nullptr ? Ref{} : directory, binding.name, binding.hash),
        head_(reader, of_fork != nullptr
                          ? *of_fork
                          : binding.require(reader, internal::directory::head_of(reader, directory, place_.found()))) {}

  [[nodiscard]] inline const Head& head() const { return head_; }

  /// `directory` must not have changed since the slot was found.
  inline void relink(internal::Workspace& workspace, Ref& directory, Ref head) {
    if (of_fork_ != nullptr) {
      *of_fork_ = head;
    } else {
      place_.relink(workspace, directory, head);
    }
  }

 private:
  Ref* of_fork_;
  internal::trie::Place place_;
  Head head_;
};

}  // namespace modstore::detail
