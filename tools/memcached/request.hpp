// What a client asks for, once it is parsed.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

namespace memcached {

inline constexpr std::size_t max_key_size = 250;

enum class Command : std::uint8_t {
  reply,        ///< Needs nothing but `data` as its answer: an error, or a command with one possible reply.
  hang_up,      ///< The same, unless `data` is empty, and then the connection ends.
  stats,        ///< `key` names the group.
  get,          ///< One key of a get or gets.
  end_of_keys,  ///< Follows the keys of each retrieval.
  meta_debug,
  meta_get,  ///< Whether it changes something depends on its flags and on the item.
  // Those from here on may change something.
  get_and_touch,  ///< One key of a gat or gats.
  set,
  add,
  replace,
  append,
  prepend,
  cas,
  erase,
  increment,
  decrement,
  touch,
  flush,
  meta_set,
  meta_delete,
  meta_arithmetic,
};

/// The flags of a meta command. The values of C, F and T are in the request itself, as they are for classic commands.
struct MetaFlags {
  /// `letter` must be an ASCII letter.
  static constexpr std::uint64_t bit_of(char letter) { return std::uint64_t{1} << (letter - 'A'); }

  [[nodiscard]] bool has(char letter) const { return (letters & bit_of(letter)) != 0; }
  bool operator==(const MetaFlags&) const = default;

  std::string_view text;  ///< As the client gave them, because they take effect and are answered in that order.
  std::uint64_t letters = 0;
  Command mode = Command::reply;    ///< The classic command that an ms or ma stands for.
  std::int64_t created_expiry = 0;  ///< N: of the item that a miss creates.
  std::int64_t recache_expiry = 0;  ///< R: an item that expires sooner is due for recaching.
  std::uint64_t delta = 1;          ///< D
  std::uint64_t initial = 0;        ///< J
};

/// Its views lead into the parser's input, or to constants.
struct Request {
  Command command = Command::reply;
  bool noreply = false;  ///< Never set for a meta command, whose q flag lets errors through.
  bool with_cas = false;
  std::uint32_t flags = 0;
  std::int64_t expiry = 0;   ///< As the client gave it.
  std::uint64_t number = 0;  ///< The CAS value to match, or the amount for incr or decr.
  std::string_view key;      ///< Still in base64 if the meta flag b is given.
  std::string_view data;
  MetaFlags meta;

  /// Whether it is sure to need a transaction. An mg for which this is false may yet turn out to need one.
  [[nodiscard]] bool writes() const {
    return command >= Command::get_and_touch || (command == Command::meta_get && meta.has('T'));
  }
  [[nodiscard]] bool retrieves() const { return command == Command::get || command == Command::get_and_touch; }
  bool operator==(const Request&) const = default;
};

}  // namespace memcached
