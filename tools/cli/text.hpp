// Turning stored bytes into text that stays text, on a terminal and in JSON.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace modstore::cli {

/// The length of the longest start of `bytes` that is well-formed UTF-8.
std::size_t valid_utf8_size(std::string_view bytes);
inline bool is_utf8(std::string_view bytes) { return valid_utf8_size(bytes) == bytes.size(); }

enum class Layout : unsigned char { one_line, keep_lines };

/// Writes control characters, those that reorder text, and bytes that are not UTF-8 as \xNN. With `keep_lines`,
/// newlines and tabs stay.
std::string printable(std::string_view bytes, Layout layout = Layout::one_line);

/// For messages: printable, in quotes, and cut short if it is long.
std::string quoted_text(std::string_view bytes);

/// Appends a JSON string, with its quotes, that is safe on a terminal. A byte that is not UTF-8 becomes the text \xNN;
/// where that must be reversible, use ElementType.
void append_json_string(std::string& json, std::string_view bytes);
std::string json_string(std::string_view bytes);

void append_hex(std::string& text, std::string_view bytes);
/// Nothing unless `digits` is pairs of hexadecimal digits.
std::optional<std::string> from_hex(std::string_view digits);

/// "512 B", "1.5 MiB"
std::string human_bytes(std::uint64_t bytes);
/// "1 entry", "2 entries"
std::string counted(std::uint64_t count, std::string_view one, std::string_view many);
/// "2020-03-16T09:30:00Z"
std::string utc_time(std::int64_t seconds_since_epoch);
std::string join(const std::vector<std::string_view>& parts, std::string_view separator);

}  // namespace modstore::cli
