// Takes a line apart into words and numbers.
#pragma once

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <optional>
#include <string_view>

namespace memcached {

/// Empty if no word is left.
inline std::string_view take_word(std::string_view& text) {
  text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
  const std::string_view word = text.substr(0, text.find(' '));
  text.remove_prefix(word.size());
  return word;
}

inline bool starts_with_digit(std::string_view word) { return !word.empty() && '0' <= word[0] && word[0] <= '9'; }

template <class Number>
bool read_number(std::string_view word, Number& number) {
  if (word.starts_with('+') && !word.starts_with("+-")) word.remove_prefix(1);
  const char* end = word.data() + word.size();
  const std::from_chars_result result = std::from_chars(word.begin(), end, number);
  return result.ec == std::errc() && result.ptr == end;
}

/// The number in a stored value: decimal digits, perhaps after blanks and a plus sign, up to a blank or the end.
inline std::optional<std::uint64_t> parse_counter(std::string_view value) {
  constexpr std::string_view blanks = " \t\r\n\v\f";
  value.remove_prefix(std::min(value.find_first_not_of(blanks), value.size()));
  std::uint64_t number = 0;
  if (!read_number(value.substr(0, value.find_first_of(blanks)), number)) return std::nullopt;
  return number;
}

}  // namespace memcached
