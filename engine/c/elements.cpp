// The C API's operations on containers, and its cursors.

#include "modstore.h"

import modstore.std;
import modstore.c.adapter;
import modstore.c.boundary;

using namespace modstore::c;

namespace {

struct OwnedBytes : modstore_bytes {
  std::string storage;
};

const modstore_container& checked(modstore_container* container) { return *required(container, "container"); }

modstore_status added(bool is_new) { return is_new ? MODSTORE_OK : MODSTORE_PRESENT; }

modstore_container::Bound bound(const modstore_bytes* key, std::string_view argument) {
  if (key == nullptr) return std::nullopt;
  return bytes(key->data, key->size, argument);
}

/// Hands out what `fetch` returns. Nothing can fail after `fetch`, so an element that it pops is never lost.
template <class Fetch>
modstore_status hand_out(modstore_bytes** value, Fetch fetch) {
  return guard([&] {
    modstore_bytes*& result = output(value, "value");
    auto owned = std::make_unique<OwnedBytes>();
    modstore_container::Value fetched = fetch();
    if (!fetched) return MODSTORE_ABSENT;
    owned->storage = std::move(*fetched);
    owned->data = owned->storage.c_str();
    owned->size = owned->storage.size();
    result = owned.release();
    return MODSTORE_OK;
  });
}

}  // namespace

void modstore_container_free(modstore_container* container) { delete container; }

void modstore_bytes_free(modstore_bytes* value) { delete static_cast<OwnedBytes*>(value); }

modstore_status modstore_size(modstore_container* container, uint64_t* size) {
  return guard([&] { *required(size, "size") = checked(container).size(); });
}

modstore_status modstore_clear(modstore_container* container) {
  return guard([&] { checked(container).clear(); });
}

modstore_status modstore_contains(modstore_container* container, const void* key, size_t key_size) {
  return guard([&] { return found(checked(container).contains(bytes(key, key_size, "key"))); });
}

modstore_status modstore_erase(modstore_container* container, const void* key, size_t key_size) {
  return guard([&] { return found(checked(container).erase(bytes(key, key_size, "key"))); });
}

modstore_status modstore_get(modstore_container* container, const void* key, size_t key_size, modstore_bytes** value) {
  return hand_out(value, [&] { return checked(container).get(bytes(key, key_size, "key")); });
}

modstore_status modstore_put(modstore_container* container, const void* key, size_t key_size, const void* value,
                             size_t value_size) {
  return guard([&] { checked(container).put(bytes(key, key_size, "key"), bytes(value, value_size, "value")); });
}

modstore_status modstore_insert(modstore_container* container, const void* key, size_t key_size, const void* value,
                                size_t value_size) {
  return guard(
      [&] { return added(checked(container).insert(bytes(key, key_size, "key"), bytes(value, value_size, "value"))); });
}

modstore_status modstore_erase_range(modstore_container* container, const modstore_bytes* from,
                                     const modstore_bytes* to, uint64_t* erased) {
  return guard([&] {
    const std::uint64_t count = checked(container).erase_range(bound(from, "from").value_or(""), bound(to, "to"));
    if (erased != nullptr) *erased = count;
  });
}

modstore_status modstore_add(modstore_container* container, const void* key, size_t key_size) {
  return guard([&] { return added(checked(container).add(bytes(key, key_size, "key"))); });
}

modstore_status modstore_push(modstore_container* container, const void* value, size_t value_size) {
  return guard([&] { checked(container).push(bytes(value, value_size, "value")); });
}

modstore_status modstore_pop(modstore_container* container, modstore_bytes** value) {
  return hand_out(value, [&] { return checked(container).pop(); });
}

modstore_status modstore_peek(modstore_container* container, modstore_bytes** value) {
  return hand_out(value, [&] { return checked(container).peek(); });
}

modstore_status modstore_at(modstore_container* container, uint64_t index, modstore_bytes** value) {
  return hand_out(value, [&] { return checked(container).at(index); });
}

modstore_status modstore_set(modstore_container* container, uint64_t index, const void* value, size_t value_size) {
  return guard([&] { checked(container).set(index, bytes(value, value_size, "value")); });
}

modstore_status modstore_swap(modstore_container* container, uint64_t first, uint64_t second) {
  return guard([&] { checked(container).swap(first, second); });
}

modstore_status modstore_cursor_open(modstore_container* container, modstore_cursor** cursor) {
  return guard([&] {
    modstore_cursor*& result = output(cursor, "cursor");
    result = checked(container).all();
  });
}

modstore_status modstore_cursor_range(modstore_container* container, const modstore_bytes* from,
                                      const modstore_bytes* to, unsigned flags, modstore_cursor** cursor) {
  return guard([&] {
    modstore_cursor*& result = output(cursor, "cursor");
    require_known(flags, MODSTORE_REVERSE);
    result = checked(container).range(bound(from, "from").value_or(""), bound(to, "to"), flags == MODSTORE_REVERSE);
  });
}

modstore_status modstore_cursor_next(modstore_cursor* cursor, modstore_bytes* key, modstore_bytes* value) {
  return guard([&] {
    std::string_view next_key = "";
    std::string_view next_value = "";
    const bool has_element = required(cursor, "cursor")->next(next_key, next_value);
    if (key != nullptr) *key = {next_key.data(), next_key.size()};
    if (value != nullptr) *value = {next_value.data(), next_value.size()};
    return found(has_element);
  });
}

void modstore_cursor_free(modstore_cursor* cursor) { delete cursor; }
