// What each command does to the items, and what it answers. It knows nothing of sockets or pools.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include "items.hpp"
#include "parser.hpp"
#include "statistics.hpp"

namespace memcached {

/// Appends `line` and its ending, unless it is empty or the request wants no reply.
void append_reply(std::string& out, const Request& request, std::string_view line);

/// Appends the reply to a request that does not write and is not `stats`.
void answer_read(ItemReader& items, Time now, const Request& request, std::string& out, Tally& tally);

/// Carries out requests in one transaction. Its replies and counts hold only if that becomes durable. A command that
/// only removes items writes nothing else, so that a full pool accepts it.
class Editor {
 public:
  Editor(ItemWriter& items, Time now, std::size_t max_value_size, Tally& tally)
      : items_(items), now_(now), max_value_size_(max_value_size), tally_(tally) {}

  /// Appends the reply to any request but `stats`.
  void apply(const Request& request, std::string& out);

 private:
  void put(std::string_view key, Time old_expiry, const Item& item);
  void rewrite(std::string_view key, Header header, std::string_view data);

  std::string_view store(const Request& request);
  bool extend(const Request& request);
  std::string count(const Request& request);
  std::optional<Item> touch(const Request& request);
  bool erase(std::string_view key);

  ItemWriter& items_;
  Time now_;
  std::size_t max_value_size_;
  Tally& tally_;
};

}  // namespace memcached
