// What all containers have in common, whatever their role.
//
// A container object is a reference: copying it copies no elements, and its members are const. A handle may be used
// from any number of threads, and so may a view. A shadow is for the thread that has its transaction.

export module modstore:container;

import modstore.std;
import :access;
import :codec;
import :iterator;
import :types;

namespace modstore::detail {

/// Lets the engine's own templates at the byte-oriented container.
struct Unwrap {
  template <class Container>
  static inline const Access& access(const Container& container) {
    return container.access_;
  }
};

/// A sink that decodes into `target`.
template <class T, Role R = Role::handle>
inline Sink into(std::optional<Yielded<T, R>>& target) {
  return {&target, [](void* erased, std::string_view bytes) {
            static_cast<std::optional<Yielded<T, R>>*>(erased)->emplace(yield<T, R>(bytes));
          }};
}

template <class Self, Role R, class Read, Motion M = Motion::forward>
class Container {
 public:
  using iterator = Iterator<Read, M>;
  using const_iterator = iterator;
  using value_type = typename iterator::value_type;
  using size_type = std::size_t;
  static constexpr Role role = R;

  inline explicit Container(Access access) : access_(std::move(access)) {}

  /// O(1).
  [[nodiscard]] inline std::size_t size() const { return access_.size(); }
  [[nodiscard]] inline bool empty() const { return size() == 0; }

  /// An iteration sees the container as it was at `begin`, whatever is updated meanwhile.
  [[nodiscard]] iterator begin() const { return iterator(access_.begin()); }
  [[nodiscard]] inline iterator end() const {
    if constexpr (M == Motion::both_ways) {
      return iterator(access_.end());
    } else {
      return iterator();
    }
  }

  /// O(1). The space comes back over the following commits.
  void clear() const
    requires(R != Role::view)
  {
    access_.clear();
  }

  [[nodiscard]] const std::string& name() const
    requires(R == Role::handle)
  {
    return access_.name();
  }

  /// An independent version with the same elements, in O(1). It is committed only if it is assigned to a shadow.
  [[nodiscard]] Self fork() const
    requires(R == Role::shadow)
  {
    return Self(access_.fork());
  }

  /// Gives this the elements of `version`, a shadow or fork of the same transaction, in O(1).
  void assign(const Self& version) const
    requires(R == Role::shadow)
  {
    access_.assign(Unwrap::access(version));
  }

 protected:
  friend struct Unwrap;

  Access access_;
};

}  // namespace modstore::detail

export namespace modstore {

/// Map, OrderedMap, Set, Stack, Queue or Vector, as the engine hands them out.
template <class H>
concept Handle = requires {
  requires H::role == Role::handle;
  { H::type_names() } -> std::same_as<TypeNames>;
};

}  // namespace modstore
