// Iterators. Each holds on to the version that it came from, so no update invalidates one.

export module modstore:iterator;

import modstore.std;
import modstore.error;
import :access;
import :codec;
import :types;

namespace modstore::detail {

/// What iteration gives for a stored T: views hand out strings without copying them.
template <class T, Role R>
using Yielded = std::conditional_t<R == Role::view, Borrowed<T>, T>;

template <class T, Role R>
inline Yielded<T, R> yield(std::string_view bytes) {
  if constexpr (std::same_as<Yielded<T, R>, T>) {
    return Codec<T>::decode(bytes);
  } else {
    return bytes;
  }
}

template <class K, class V, Role R>
struct ReadEntry {
  static inline std::pair<Yielded<K, R>, Yielded<V, R>> read(const Cursor& at) {
    return {yield<K, R>(at.key()), yield<V, R>(at.value())};
  }
};

template <class K, Role R>
struct ReadKey {
  static inline Yielded<K, R> read(const Cursor& at) { return yield<K, R>(at.key()); }
};

template <class T, Role R>
struct ReadValue {
  static inline Yielded<T, R> read(const Cursor& at) { return yield<T, R>(at.value()); }
};

enum class Motion : unsigned char { forward, both_ways, backward };

template <class Read, Motion M>
class Iterator {
 public:
  using value_type = decltype(Read::read(std::declval<const Cursor&>()));
  using reference = value_type;
  using difference_type = std::ptrdiff_t;
  using iterator_category =
      std::conditional_t<M == Motion::both_ways, std::bidirectional_iterator_tag, std::forward_iterator_tag>;

  struct pointer {  // NOLINT(readability-identifier-naming): named by std::iterator_traits
    value_type value;
    inline const value_type* operator->() const { return &value; }
  };

  inline Iterator() {}  // NOLINT(modernize-use-equals-default): see Cursor
  inline explicit Iterator(Cursor cursor) : cursor_(std::move(cursor)) {}

  inline reference operator*() const { return Read::read(cursor_); }
  inline pointer operator->() const { return {**this}; }
  inline bool operator==(const Iterator&) const = default;

  inline Iterator& operator++() {
    if constexpr (M == Motion::backward) {
      static_cast<void>(cursor_.key());  // Throws at the end, which `previous` would leave.
      cursor_.previous();
    } else {
      cursor_.next();
    }
    return *this;
  }
  Iterator operator++(int) {
    Iterator before = *this;
    ++*this;
    return before;
  }

  Iterator& operator--()
    requires(M == Motion::both_ways)
  {
    cursor_.previous();
    static_cast<void>(cursor_.key());  // Throws if there was no earlier element.
    return *this;
  }
  Iterator operator--(int)
    requires(M == Motion::both_ways)
  {
    Iterator before = *this;
    --*this;
    return before;
  }

 private:
  Cursor cursor_;
};

/// A stretch of one version of an ordered map.
template <class Read, Motion M = Motion::both_ways>
class Range {
 public:
  Range(Cursor first, Cursor last) : first_(std::move(first)), last_(std::move(last)) {}

  [[nodiscard]] Iterator<Read, M> begin() const { return Iterator<Read, M>(first_); }
  [[nodiscard]] Iterator<Read, M> end() const { return Iterator<Read, M>(last_); }
  [[nodiscard]] bool empty() const { return first_ == last_; }

  /// The same entries, from the greatest key down.
  [[nodiscard]] Range<Read, Motion::backward> reverse() const
    requires(M == Motion::both_ways)
  {
    Cursor first = last_;
    Cursor last = first_;
    first.previous();
    last.previous();
    return {std::move(first), std::move(last)};
  }

 private:
  Cursor first_;
  Cursor last_;
};

}  // namespace modstore::detail
