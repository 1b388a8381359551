// Six kinds of container in three roles, behind the one interface that C can hold a pointer to.
module;
#include "modstore.h"

export module modstore.c.adapter;

import modstore.std;
import modstore;

export extern "C++" {
  struct modstore_cursor {
    virtual ~modstore_cursor() = default;
    /// False after the last element.
    virtual bool next(std::string_view& key, std::string_view& value) = 0;
  };

  /// An operation that the container's kind or role lacks throws `wrong_type` or `read_only`.
  struct modstore_container {
    using Bytes = std::string_view;
    using Bound = std::optional<std::string_view>;
    using Value = std::optional<std::string>;

    virtual ~modstore_container() = default;

    [[nodiscard]] virtual std::uint64_t size() const = 0;
    virtual void clear() const = 0;

    [[nodiscard]] virtual bool contains(Bytes key) const = 0;
    [[nodiscard]] virtual bool erase(Bytes key) const = 0;
    [[nodiscard]] virtual Value get(Bytes key) const = 0;
    virtual void put(Bytes key, Bytes value) const = 0;
    [[nodiscard]] virtual bool insert(Bytes key, Bytes value) const = 0;
    [[nodiscard]] virtual std::uint64_t erase_range(Bytes from, Bound to) const = 0;
    [[nodiscard]] virtual bool add(Bytes key) const = 0;

    virtual void push(Bytes value) const = 0;
    [[nodiscard]] virtual Value pop() const = 0;
    [[nodiscard]] virtual Value peek() const = 0;
    [[nodiscard]] virtual Value at(std::uint64_t index) const = 0;
    virtual void set(std::uint64_t index, Bytes value) const = 0;
    virtual void swap(std::uint64_t first, std::uint64_t second) const = 0;

    [[nodiscard]] virtual modstore_cursor* all() const = 0;
    [[nodiscard]] virtual modstore_cursor* range(Bytes from, Bound to, bool reverse) const = 0;
  };
}

export namespace modstore::c {

// The caller owns the result.
modstore_container* open_container(Engine& engine, const modstore_spec& spec, bool create);
modstore_container* open_container(Transaction& transaction, const modstore_spec& spec, bool create);
modstore_container* open_container(const Snapshot& snapshot, const modstore_spec& spec);

}  // namespace modstore::c
