// Iterators. Each holds on to the version that it came from, so no update invalidates one.
#pragma once

#include <concepts>
#include <cstddef>
#include <iterator>
#include <string_view>
#include <type_traits>
#include <utility>

#include "modstore/codec.hpp"
#include "modstore/error.hpp"
#include "modstore/raw.hpp"
#include "modstore/types.hpp"

namespace modstore::detail {

/// What iteration gives for a stored T: views hand out strings without copying them.
template <class T, Role R>
using Yielded = std::conditional_t<R == Role::view, Borrowed<T>, T>;

template <class T, Role R>
Yielded<T, R> yield(std::string_view bytes) {
  if constexpr (std::same_as<Yielded<T, R>, T>) {
    return Codec<T>::decode(bytes);
  } else {
    return bytes;
  }
}

template <class K, class V, Role R>
struct ReadEntry {
  static std::pair<Yielded<K, R>, Yielded<V, R>> read(const RawCursor& at) {
    return {yield<K, R>(at.key()), yield<V, R>(at.value())};
  }
};

template <class K, Role R>
struct ReadKey {
  static Yielded<K, R> read(const RawCursor& at) { return yield<K, R>(at.key()); }
};

template <class T, Role R>
struct ReadValue {
  static Yielded<T, R> read(const RawCursor& at) { return yield<T, R>(at.value()); }
};

enum class Motion : unsigned char { forward, both_ways, backward };

template <class Read, Motion M>
class Iterator {
 public:
  using value_type = decltype(Read::read(std::declval<const RawCursor&>()));
  using reference = value_type;
  using difference_type = std::ptrdiff_t;
  using iterator_category =
      std::conditional_t<M == Motion::both_ways, std::bidirectional_iterator_tag, std::forward_iterator_tag>;

  struct pointer {  // NOLINT(readability-identifier-naming): named by std::iterator_traits
    value_type value;
    const value_type* operator->() const { return &value; }
  };

  Iterator() = default;
  explicit Iterator(RawCursor cursor) : cursor_(std::move(cursor)) {}

  reference operator*() const { return Read::read(cursor_); }
  pointer operator->() const { return {**this}; }
  bool operator==(const Iterator&) const = default;

  Iterator& operator++() {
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
  RawCursor cursor_;
};

/// A stretch of one version of an ordered map.
template <class Read, Motion M = Motion::both_ways>
class Range {
 public:
  Range(RawCursor first, RawCursor last) : first_(std::move(first)), last_(std::move(last)) {}

  [[nodiscard]] Iterator<Read, M> begin() const { return Iterator<Read, M>(first_); }
  [[nodiscard]] Iterator<Read, M> end() const { return Iterator<Read, M>(last_); }
  [[nodiscard]] bool empty() const { return first_ == last_; }

  /// The same entries, from the greatest key down.
  [[nodiscard]] Range<Read, Motion::backward> reverse() const
    requires(M == Motion::both_ways)
  {
    RawCursor first = last_;
    RawCursor last = first_;
    first.previous();
    last.previous();
    return {std::move(first), std::move(last)};
  }

 private:
  RawCursor first_;
  RawCursor last_;
};

}  // namespace modstore::detail
