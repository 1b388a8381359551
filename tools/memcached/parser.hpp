// memcached's text protocol, from bytes to requests. It knows nothing of sockets or pools.
//
// No byte of a data block is ever taken for a command. The block of a refused line is skipped. Where a block's end is
// in doubt, because the line gives no clear size or the block does not end at that size, the connection ends.
#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include "lines.hpp"
#include "request.hpp"

namespace memcached {

/// Both count the line's ending. Only get, gets, gat and gats may use the longer.
inline constexpr std::size_t max_line_size = 2048;
inline constexpr std::size_t max_retrieval_line_size = std::size_t{1} << 20;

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
  std::optional<Request> take_block(const StorageLine& line, std::size_t line_size, std::string_view& input);
  std::optional<Request> skip_block(std::string_view& input);
  Request start_retrieval(Request each, std::string_view arguments, std::size_t line_size, std::string_view& input);
  Request next_key(std::string_view& input);

  std::size_t max_value_size_;
  std::size_t searched_ = 0;                       // This many bytes at the front hold no newline.
  std::optional<std::size_t> refused_block_left_;  // The bytes to discard before its ending.
  std::size_t keys_left_ = 0;                      // The bytes left of a retrieval's line, with its ending.
  Request each_key_;
  bool started_ = false;
  bool hung_up_ = false;
};

}  // namespace memcached
