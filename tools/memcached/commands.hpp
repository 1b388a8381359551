// What each command does to the items, and what it answers. It knows nothing of sockets or pools.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include "items.hpp"
#include "request.hpp"
#include "statistics.hpp"

namespace memcached {

/// Appends `line` and its ending, unless it is empty or the request wants no reply.
void append_reply(std::string& out, const Request& request, std::string_view line);

/// Appends the reply to a request that is not `stats` and for which `writes` is false. Returns false, and appends and
/// counts nothing, if it is an mg that must change its item after all.
bool answer_read(ItemReader& items, Time now, const Request& request, std::string& out, Tally& tally);
/// The same for mg and me alone.
bool answer_meta_read(ItemReader& items, Time now, const Request& request, std::string& out, Tally& tally);

/// Carries out requests in one transaction. Its replies and counts hold only if that becomes durable. A command that
/// only removes items writes nothing else, so that a full pool accepts it.
class Editor {
 public:
  Editor(ItemWriter& items, Time now, std::size_t max_value_size, Tally& tally)
      : items_(items), now_(now), max_value_size_(max_value_size), tally_(tally) {}

  /// Appends the reply to any request but `stats`.
  void apply(const Request& request, std::string& out);

 private:
  /// How a storage command ended, in the words of each protocol.
  struct Outcome {
    std::string_view classic;
    std::string_view meta;
  };
  struct Stored {
    Outcome outcome;
    std::uint64_t cas = 0;  ///< Of the new item, if there is one.
  };

  static constexpr Outcome done{"STORED", "HD"};
  static constexpr Outcome not_stored{"NOT_STORED", "NS"};
  static constexpr Outcome exists{"EXISTS", "EX"};
  static constexpr Outcome not_found{"NOT_FOUND", "NF"};
  static constexpr std::string_view not_a_number = "CLIENT_ERROR cannot increment or decrement non-numeric value";

  void put(std::string_view key, Time old_expiry, const Item& item);
  Header renewed(const Header& old);
  std::optional<std::uint64_t> counted(std::string_view data, Command direction, std::uint64_t delta);

  Stored store(const Request& request);
  Stored extend(const Request& request);
  std::string count(const Request& request);
  std::optional<Item> touch(const Request& request);
  bool erase(std::string_view key);

  // These are in meta_commands.cpp.
  void meta_get(const Request& request, std::string& out);
  void meta_set(const Request& request, std::string& out);
  void meta_delete(const Request& request, std::string& out);
  void meta_arithmetic(const Request& request, std::string& out);
  bool invalidate(std::string_view key, const Request& request);

  ItemWriter& items_;
  Time now_;
  std::size_t max_value_size_;
  Tally& tally_;
};

}  // namespace memcached
