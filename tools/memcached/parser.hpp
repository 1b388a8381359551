// memcached's text protocol, from bytes to requests. It knows nothing of sockets or pools.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

namespace memcached {

inline constexpr std::size_t max_key_size = 250;
/// Both count the line's ending. Only get, gets, gat and gats may use the longer.
inline constexpr std::size_t max_line_size = 2048;
inline constexpr std::size_t max_retrieval_line_size = std::size_t{1} << 20;

enum class Command : std::uint8_t {
  reply,        ///< Needs nothing but `data` as its answer: an error, or a command with one possible reply.
  hang_up,      ///< The same, unless `data` is empty, and then the connection ends.
  stats,        ///< `key` names the group.
  get,          ///< One key of a get or gets.
  end_of_keys,  ///< Follows the keys of each retrieval.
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
};

/// Its views lead into the parser's input, or to constants.
struct Request {
  Command command = Command::reply;
  bool noreply = false;
  bool with_cas = false;
  std::uint32_t flags = 0;
  std::int64_t expiry = 0;   ///< As the client gave it.
  std::uint64_t number = 0;  ///< The CAS value to match, or the amount to count by.
  std::string_view key;
  std::string_view data;

  [[nodiscard]] bool writes() const { return command >= Command::get_and_touch; }
  [[nodiscard]] bool retrieves() const { return command == Command::get || command == Command::get_and_touch; }
  bool operator==(const Request&) const = default;
};

/// Parses one connection. The requests are the same however the bytes are split, and what it leaves unconsumed is
/// never more than a line and a value of the largest sizes.
class Parser {
 public:
  explicit Parser(std::size_t max_value_size) : max_value_size_(max_value_size) {}

  /// Takes a request off the front of `input`; nothing if more bytes are needed, or ever after `hang_up`.
  /// The next call's `input` must start with what this one left.
  std::optional<Request> next(std::string_view& input);

 private:
  std::optional<Request> parse_line(std::string_view& input);
  std::optional<Request> parse_storage(Command command, std::string_view arguments, std::size_t line_size,
                                       std::string_view& input);
  Request start_retrieval(Request each, std::string_view arguments, std::size_t line_size, std::string_view& input);
  Request next_key(std::string_view& input);

  std::size_t max_value_size_;
  std::size_t searched_ = 0;      // This many bytes at the front hold no newline.
  std::uint64_t to_discard_ = 0;  // What is left of a refused data block.
  std::size_t keys_left_ = 0;     // The bytes left of a retrieval's line, with its ending.
  Request each_key_;
  bool started_ = false;
  bool hung_up_ = false;
};

/// What `version` and `stats` report.
std::string_view server_version();

/// The number in a stored value: decimal digits, perhaps after blanks and a plus sign, up to a blank or the end.
std::optional<std::uint64_t> parse_counter(std::string_view value);

}  // namespace memcached
