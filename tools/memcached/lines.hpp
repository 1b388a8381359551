// From one command line to its request. The parser finds the lines, and the data blocks between them.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "request.hpp"

namespace memcached {

inline constexpr std::string_view unknown_command = "ERROR";
inline constexpr std::string_view bad_format = "CLIENT_ERROR bad command line format";
inline constexpr std::string_view bad_expiry = "CLIENT_ERROR invalid exptime argument";

inline Request reply(std::string_view text, bool noreply = false) { return {.noreply = noreply, .data = text}; }
inline Request hang_up(std::string_view text = {}, bool noreply = false) {
  return {.command = Command::hang_up, .noreply = noreply, .data = text};
}

/// A line that a data block follows.
struct StorageLine {
  Request request;  ///< Without its data. A `Command::reply` if the line is refused.
  /// Nothing if the line leaves it in doubt. Such a line is always refused.
  std::optional<std::uint32_t> block_size;
};

// `arguments` is what follows the command's name, without the line's ending.

/// For set, add, replace, append, prepend and cas.
StorageLine parse_classic_storage(Command command, std::string_view arguments);
/// For ms.
StorageLine parse_meta_storage(std::string_view arguments);

/// For mg, md, ma, mn and me. Nothing if `name` is none of them.
std::optional<Request> parse_meta_line(std::string_view name, std::string_view arguments);
/// For the classic commands that are one line and one request, and for unknown names.
Request parse_classic_line(std::string_view name, std::string_view arguments);

/// What `version` and `stats` report.
std::string_view server_version();

}  // namespace memcached
