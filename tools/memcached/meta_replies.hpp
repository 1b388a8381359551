// The replies to meta commands: a code, the flags that were asked for, and perhaps a value.
#pragma once

#include <string>
#include <string_view>

#include "items.hpp"
#include "request.hpp"

namespace memcached {

/// The reply of an ms or md, or of an mg or ma that shows no item. `cas` is what the c flag of an ms returns.
void append_status(std::string& out, const Request& request, std::string_view code, std::uint64_t cas = 0);

/// Appends the reply of an mg or ma that shows `item`, and returns the header that the request leaves it with. These
/// are one step because flags take effect in order: `t T9` returns the old time to live, and `T9 t` the new.
[[nodiscard]] Header append_item(std::string& out, const Request& request, Item item, bool created, Time now);

/// The reply of an me that found `item`, whose key has `key_size` bytes.
void append_description(std::string& out, const Request& request, const Item& item, std::size_t key_size, Time now);

}  // namespace memcached
