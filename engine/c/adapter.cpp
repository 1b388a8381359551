module;
#include "modstore.h"

module modstore.c.adapter;

import modstore.std;
import modstore;
import modstore.c.boundary;

namespace modstore::c {
namespace {

constexpr bool is_map(Kind kind) { return kind == Kind::map || kind == Kind::ordered_map; }
constexpr bool has_keys(Kind kind) { return is_map(kind) || kind == Kind::set; }

[[noreturn]] void throw_unsupported(Kind kind, std::string_view operation) {
  constexpr std::array names = {"a map", "a set", "a stack", "a queue", "a vector", "an ordered map"};
  throw Error(ErrorCode::wrong_type,
              "modstore_" + std::string(operation) + " does not apply to " + names[static_cast<int>(kind) - 1]);
}

[[noreturn]] void throw_immutable() {
  throw Error(ErrorCode::read_only, "a snapshot never changes; update the container of a pool or a transaction");
}

template <class Iterator, bool Keyed>
class Cursor final : public modstore_cursor {
 public:
  Cursor(Iterator first, Iterator last) : at_(std::move(first)), last_(std::move(last)) {}

  bool next(std::string_view& key, std::string_view& value) override {
    if (failure_) std::rethrow_exception(failure_);
    try {
      if (!advance()) return false;
    } catch (...) {
      failure_ = std::current_exception();  // The iterator is now at its end, which must not pass for the real one.
      throw;
    }
    if constexpr (requires { element_.first; }) {
      key = element_.first;
      value = element_.second;
    } else {
      (Keyed ? key : value) = element_;
    }
    return true;
  }

 private:
  bool advance() {
    if (std::exchange(has_element_, false)) ++at_;
    if (at_ == last_) return false;
    element_ = *at_;
    return has_element_ = true;
  }

  Iterator at_;
  Iterator last_;
  typename Iterator::value_type element_;
  bool has_element_ = false;
  std::exception_ptr failure_;
};

template <class Container>
class Adapter final : public modstore_container {
 public:
  explicit Adapter(Container container) : container_(std::move(container)) {}

  std::uint64_t size() const override { return container_.size(); }
  void clear() const override {
    update<true, void>("clear", [](auto& any) { any.clear(); });
  }

  bool contains(Bytes key) const override {
    return read<has_keys(kind), bool>("contains", [&](auto& keyed) { return keyed.contains(key); });
  }
  bool erase(Bytes key) const override {
    return update<has_keys(kind), bool>("erase", [&](auto& keyed) { return keyed.erase(key); });
  }
  Value get(Bytes key) const override {
    return read<is_map(kind), Value>("get", [&](auto& map) { return map.get(key); });
  }
  void put(Bytes key, Bytes value) const override {
    update<is_map(kind), void>("put", [&](auto& map) { map.insert_or_assign(key, value); });
  }
  bool insert(Bytes key, Bytes value) const override {
    return update<is_map(kind), bool>("insert", [&](auto& map) { return map.insert(key, value); });
  }
  std::uint64_t erase_range(Bytes from, Bound to) const override {
    return update < kind == Kind::ordered_map, std::uint64_t > ("erase_range", [&](auto& map) {
                                                 return to ? map.erase_range(from, *to) : map.erase_range(from);
                                               });
  }
  bool add(Bytes key) const override {
    return update < kind == Kind::set, bool > ("add", [&](auto& keys) { return keys.insert(key); });
  }

  void push(Bytes value) const override {
    update<!has_keys(kind), void>("push", [&](auto& sequence) {
      if constexpr (requires { sequence.push(value); }) {
        sequence.push(value);
      } else {
        sequence.push_back(value);
      }
    });
  }
  Value pop() const override {
    return update<!has_keys(kind), Value>("pop", [](auto& sequence) {
      if constexpr (requires { sequence.pop(); }) {
        return sequence.pop();
      } else {
        return sequence.pop_back();
      }
    });
  }
  Value peek() const override {
    if constexpr (kind == Kind::stack) return container_.top();
    if constexpr (kind == Kind::queue) return container_.front();
    if constexpr (kind == Kind::vector) return container_.back();
    throw_unsupported(kind, "peek");
  }
  Value at(std::uint64_t index) const override {
    return read < kind == Kind::vector, Value > ("at", [&](auto& vector) { return vector.at(index); });
  }
  void set(std::uint64_t index, Bytes value) const override {
    update<kind == Kind::vector, void>("set", [&](auto& vector) { vector.set(index, value); });
  }
  void swap(std::uint64_t first, std::uint64_t second) const override {
    update<kind == Kind::vector, void>("swap", [&](auto& vector) { vector.swap(first, second); });
  }

  modstore_cursor* all() const override {
    if constexpr (kind == Kind::ordered_map) {
      return range({}, std::nullopt, false);  // Both ends from one version.
    } else {
      return cursor_over(container_);
    }
  }
  modstore_cursor* range(Bytes from, Bound to, bool reverse) const override {
    return read < kind == Kind::ordered_map, modstore_cursor* > ("cursor_range", [&](auto& map) {
                                               const auto entries = to ? map.range(from, *to) : map.range(from);
                                               return reverse ? cursor_over(entries.reverse()) : cursor_over(entries);
                                             });
  }

 private:
  static constexpr Kind kind = Container::kind;

  template <class Elements>
  static modstore_cursor* cursor_over(const Elements& elements) {
    return new Cursor<decltype(elements.begin()), has_keys(kind)>(elements.begin(), elements.end());
  }

  /// `body` is compiled only where it `Applies`.
  template <bool Applies, class Result, class Body>
  Result read(std::string_view operation, Body body) const {
    if constexpr (Applies) {
      return body(container_);
    } else {
      throw_unsupported(kind, operation);
    }
  }

  template <bool Applies, class Result, class Body>
  Result update(std::string_view operation, Body body) const {
    if constexpr (Applies && Container::role == Role::view) {
      throw_immutable();
    } else {
      return read<Applies, Result>(operation, body);
    }
  }

  Container container_;
};

template <class Container>
modstore_container* adapt(Container container) {
  return new Adapter<Container>(std::move(container));
}

/// Calls `open<Handle>(name, types)` with the handle type of the spec's kind.
template <class Open>
modstore_container* by_kind(const modstore_spec& spec, Open open) {
  const std::string_view name = required(spec.name, "spec->name");
  if (spec.kind < MODSTORE_MAP || spec.kind > MODSTORE_ORDERED_MAP) refuse("spec->kind", "is not a kind of container");
  const auto kind = static_cast<Kind>(spec.kind);
  TypeNames types = {has_keys(kind) ? "string" : "", kind != Kind::set ? "string" : ""};
  if (spec.key_type != nullptr) types.key = spec.key_type;
  if (spec.value_type != nullptr) types.value = spec.value_type;

  using std::string;
  switch (kind) {
    case Kind::map:
      return open.template operator()<Map<string, string>>(name, types);
    case Kind::set:
      return open.template operator()<Set<string>>(name, types);
    case Kind::stack:
      return open.template operator()<Stack<string>>(name, types);
    case Kind::queue:
      return open.template operator()<Queue<string>>(name, types);
    case Kind::vector:
      return open.template operator()<Vector<string>>(name, types);
    case Kind::ordered_map:
      break;
  }
  return open.template operator()<OrderedMap<string, string>>(name, types);
}

/// Throws `not_found` or `wrong_type` now, rather than at the container's first use.
template <class Container>
modstore_container* adapt_existing(Container container) {
  static_cast<void>(container.size());
  return adapt(std::move(container));
}

}  // namespace

modstore_container* open_container(Engine& engine, const modstore_spec& spec, bool create) {
  return by_kind(spec, [&]<class H>(std::string_view name, const TypeNames& types) {
    const H handle = engine.handle<H>(name, types);
    if (create) engine.create(handle);
    return adapt_existing(handle);
  });
}

modstore_container* open_container(Transaction& transaction, const modstore_spec& spec, bool create) {
  return by_kind(spec, [&]<class H>(std::string_view name, const TypeNames& types) {
    const H handle = transaction.handle<H>(name, types);
    if (create) transaction.create(handle);
    return adapt_existing(transaction[handle]);
  });
}

modstore_container* open_container(const Snapshot& snapshot, const modstore_spec& spec) {
  return by_kind(spec, [&]<class H>(std::string_view name, const TypeNames& types) {
    auto view = snapshot.find<H>(name, types);
    if (!view) throw Error(ErrorCode::not_found, "the snapshot has no container of that name");
    return adapt(std::move(*view));
  });
}

}  // namespace modstore::c
