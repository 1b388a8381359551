// The containers that find elements by key. Lookups and updates of one key take O(log n).
#pragma once

#include <concepts>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>

#include "modstore/codec.hpp"
#include "modstore/container.hpp"
#include "modstore/iterator.hpp"
#include "modstore/raw.hpp"
#include "modstore/types.hpp"

namespace modstore::detail {

template <class Self, class K, class V, Role R, Motion M>
class MapBase : public Container<Self, R, ReadEntry<K, V, R>, M> {
 public:
  using key_type = K;
  using mapped_type = V;
  using Container<Self, R, ReadEntry<K, V, R>, M>::Container;

  [[nodiscard]] static TypeNames type_names() { return {std::string(Codec<K>::name), std::string(Codec<V>::name)}; }

  [[nodiscard]] std::optional<V> get(Argument<K> key) const { return lookup<Role::handle>(key); }
  [[nodiscard]] bool contains(Argument<K> key) const { return this->raw_.contains(BytesOf<K>(key)); }

  /// As `get`, but a string is not copied. It stays valid while this view, or its snapshot, lives.
  [[nodiscard]] std::optional<Borrowed<V>> peek(Argument<K> key) const
    requires(R == Role::view)
  {
    return lookup<Role::view>(key);
  }

  /// Adds the entry unless the key is present. True if it was added.
  bool insert(Argument<K> key, Argument<V> value) const
    requires(R != Role::view)
  {
    return this->raw_.insert(BytesOf<K>(key), BytesOf<V>(value));
  }

  /// True if the key is new.
  bool insert_or_assign(Argument<K> key, Argument<V> value) const
    requires(R != Role::view)
  {
    return this->raw_.put(BytesOf<K>(key), BytesOf<V>(value));
  }

  /// True if the key was present.
  bool erase(Argument<K> key) const
    requires(R != Role::view)
  {
    return this->raw_.erase(BytesOf<K>(key));
  }

 private:
  template <Role As>
  [[nodiscard]] std::optional<Yielded<V, As>> lookup(Argument<K> key) const {
    std::optional<Yielded<V, As>> value;
    this->raw_.get(BytesOf<K>(key), into<V, As>(value));
    return value;
  }
};

/// The first byte string after all that start with `prefix`; nothing if there is none.
std::optional<std::string> end_of_prefix(std::string_view prefix);

/// The bytes that every key starts with whose start, or whose first fields, are `leading`.
template <class K, class... Leading>
std::string prefix_bytes(const Leading&... leading) {
  if constexpr (std::same_as<K, std::string>) {
    return std::string(std::string_view(leading...));
  } else {
    std::string bytes;
    [&]<std::size_t... I>(std::index_sequence<I...>) {
      (append_field<std::tuple_element_t<I, K>>(bytes, leading), ...);
    }(std::index_sequence_for<Leading...>());
    return bytes;
  }
}

}  // namespace modstore::detail

namespace modstore {

/// A hash map. It iterates in no particular order.
template <StorableKey K, Storable V, Role R = Role::handle>
class Map : public detail::MapBase<Map<K, V, R>, K, V, R, detail::Motion::forward> {
 public:
  using Shadow = Map<K, V, Role::shadow>;
  using View = Map<K, V, Role::view>;
  static constexpr Kind kind = Kind::map;

  using detail::MapBase<Map, K, V, R, detail::Motion::forward>::MapBase;
};

/// A map in the order of its keys: numbers numerically, strings bytewise, tuples field by field.
template <StorableKey K, Storable V, Role R = Role::handle>
class OrderedMap : public detail::MapBase<OrderedMap<K, V, R>, K, V, R, detail::Motion::both_ways> {
  using Base = detail::MapBase<OrderedMap, K, V, R, detail::Motion::both_ways>;
  using Key = detail::Argument<K>;
  using KeyBytes = detail::BytesOf<K>;

 public:
  using Shadow = OrderedMap<K, V, Role::shadow>;
  using View = OrderedMap<K, V, Role::view>;
  using iterator = typename Base::iterator;
  /// Has `begin`, `end`, `empty` and `reverse`.
  using Range = detail::Range<detail::ReadEntry<K, V, R>>;
  static constexpr Kind kind = Kind::ordered_map;

  using Base::Base;

  /// The first entry whose key is not less than `key`.
  [[nodiscard]] iterator lower_bound(Key key) const { return iterator(seek(KeyBytes(key))); }

  /// The first entry whose key is greater than `key`.
  [[nodiscard]] iterator upper_bound(Key key) const {
    const KeyBytes bytes(key);
    RawCursor at = seek(bytes);
    if (at.valid() && at.key() == std::string_view(bytes)) at.next();
    return iterator(std::move(at));
  }

  /// The entries with `from` <= key < `to`.
  [[nodiscard]] Range range(Key from, Key to) const { return between(KeyBytes(from), std::string_view(KeyBytes(to))); }
  /// The entries with `from` <= key.
  [[nodiscard]] Range range(Key from) const { return between(KeyBytes(from), std::nullopt); }

  /// The entries whose string key starts with the argument, or whose tuple key has the arguments as its first fields.
  template <class... Leading>
    requires(std::same_as<K, std::string> ? sizeof...(Leading) == 1
                                          : sizeof...(Leading) > 0 && requires { typename std::tuple_size<K>::type; })
  [[nodiscard]] Range prefix(const Leading&... leading) const {
    const std::string from = detail::prefix_bytes<K>(leading...);
    return between(from, detail::end_of_prefix(from));
  }

  /// All entries, from the greatest key down.
  [[nodiscard]] auto reverse() const { return between({}, std::nullopt).reverse(); }

  /// Erases the entries with `from` <= key < `to`, and returns how many there were. It reads every leaf in the range.
  std::size_t erase_range(Key from, Key to) const
    requires(R != Role::view)
  {
    return this->raw_.erase_range(KeyBytes(from), std::string_view(KeyBytes(to)));
  }
  /// Erases the entries with `from` <= key.
  std::size_t erase_range(Key from) const
    requires(R != Role::view)
  {
    return this->raw_.erase_range(KeyBytes(from), std::nullopt);
  }

 private:
  [[nodiscard]] RawCursor seek(std::string_view key) const {
    RawCursor at = this->raw_.past_last();
    at.seek(key);
    return at;
  }

  [[nodiscard]] Range between(std::string_view from, std::optional<std::string_view> to) const {
    RawCursor first = seek(from);
    RawCursor last = first;
    if (!to) {
      last.seek_end();
    } else if (*to > from) {
      last.seek(*to);
    }
    return {std::move(first), std::move(last)};
  }
};

/// A hash set. It iterates in no particular order.
template <StorableKey K, Role R = Role::handle>
class Set : public detail::Container<Set<K, R>, R, detail::ReadKey<K, R>> {
 public:
  using Shadow = Set<K, Role::shadow>;
  using View = Set<K, Role::view>;
  using key_type = K;
  static constexpr Kind kind = Kind::set;

  using detail::Container<Set, R, detail::ReadKey<K, R>>::Container;

  [[nodiscard]] static TypeNames type_names() { return {std::string(Codec<K>::name), {}}; }

  [[nodiscard]] bool contains(detail::Argument<K> key) const { return this->raw_.contains(detail::BytesOf<K>(key)); }

  /// True if the key is new.
  bool insert(detail::Argument<K> key) const
    requires(R != Role::view)
  {
    return this->raw_.add(detail::BytesOf<K>(key));
  }

  /// True if the key was present.
  bool erase(detail::Argument<K> key) const
    requires(R != Role::view)
  {
    return this->raw_.erase(detail::BytesOf<K>(key));
  }
};

}  // namespace modstore
