#include "text.hpp"

#include <array>
#include <cstdio>
#include <ctime>

namespace modstore::cli {
namespace {

constexpr std::string_view hex_digits = "0123456789abcdef";

struct Character {
  char32_t code = 0;
  std::size_t size = 0;  ///< 0 if the bytes are not UTF-8.
};

/// `bytes` is not empty.
Character first_character(std::string_view bytes) {
  const auto lead = static_cast<unsigned char>(bytes[0]);
  if (lead < 0x80) return {lead, 1};
  const std::size_t size = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
  if (lead < 0xc2 || lead > 0xf4 || bytes.size() < size) return {};
  char32_t code = lead & (0x7fU >> size);
  for (std::size_t at = 1; at < size; ++at) {
    if ((bytes[at] & 0xc0) != 0x80) return {};
    code = (code << 6) | (bytes[at] & 0x3fU);
  }
  const bool overlong = (size == 3 && code < 0x800) || (size == 4 && code < 0x10000);
  if (overlong || (code >= 0xd800 && code <= 0xdfff) || code > 0x10ffff) return {};
  return {code, size};
}

/// C0, DEL, C1, the line and paragraph separators, and the bidirectional embeddings, overrides and isolates.
bool is_control(char32_t code) {
  return code < 0x20 || (code >= 0x7f && code < 0xa0) || (code >= 0x2028 && code <= 0x202e) ||
         (code >= 0x2066 && code <= 0x2069);
}

bool is_plain_in_json(char byte) { return byte >= ' ' && byte <= '~' && byte != '"' && byte != '\\'; }

void append_json_escape(std::string& json, char32_t code) {
  constexpr std::string_view named = "\"\\\n\r\t";
  constexpr std::string_view letters = "\"\\nrt";
  json += '\\';
  if (const std::size_t index = code < 0x80 ? named.find(static_cast<char>(code)) : named.npos; index != named.npos) {
    json += letters[index];
    return;
  }
  json += 'u';
  for (int shift = 12; shift >= 0; shift -= 4) json += hex_digits[(code >> shift) & 0xf];
}

constexpr std::array<signed char, 256> hex_values = [] {
  std::array<signed char, 256> values{};
  values.fill(-1);
  for (signed char value = 0; value < 16; ++value) {
    values[hex_digits[value]] = value;
    values["0123456789ABCDEF"[value]] = value;
  }
  return values;
}();

}  // namespace

std::size_t valid_utf8_size(std::string_view bytes) {
  std::size_t at = 0;
  while (at < bytes.size()) {
    const std::size_t size = (bytes[at] & 0x80) == 0 ? 1 : first_character(bytes.substr(at)).size;
    if (size == 0) break;
    at += size;
  }
  return at;
}

std::string printable(std::string_view bytes, Layout layout) {
  std::string text;
  while (!bytes.empty()) {
    const auto [code, size] = first_character(bytes);
    if (size != 0 && (!is_control(code) || (layout == Layout::keep_lines && (code == '\n' || code == '\t')))) {
      text += bytes.substr(0, size);
      bytes.remove_prefix(size);
    } else {
      append_hex(text += "\\x", bytes.substr(0, 1));
      bytes.remove_prefix(1);
    }
  }
  return text;
}

std::string quoted_text(std::string_view bytes) {
  constexpr std::size_t longest = 80;
  return '"' + printable(bytes.substr(0, longest)) + (bytes.size() > longest ? "\"..." : "\"");
}

void append_json_string(std::string& json, std::string_view bytes) {
  json += '"';
  while (true) {
    std::size_t plain = 0;
    while (plain < bytes.size() && is_plain_in_json(bytes[plain])) ++plain;
    json += bytes.substr(0, plain);
    bytes.remove_prefix(plain);
    if (bytes.empty()) break;

    const auto [code, size] = first_character(bytes);
    if (size == 0) {
      append_hex(json += "\\\\x", bytes.substr(0, 1));
    } else if (size == 1 || is_control(code)) {
      append_json_escape(json, code);
    } else {
      json += bytes.substr(0, size);
    }
    bytes.remove_prefix(size == 0 ? 1 : size);
  }
  json += '"';
}

std::string json_string(std::string_view bytes) {
  std::string json;
  append_json_string(json, bytes);
  return json;
}

void append_hex(std::string& text, std::string_view bytes) {
  const std::size_t start = text.size();
  text.resize(start + (2 * bytes.size()));
  char* digit = text.data() + start;
  for (const char byte : bytes) {
    *digit++ = hex_digits[(byte >> 4) & 0xf];
    *digit++ = hex_digits[byte & 0xf];
  }
}

std::optional<std::string> from_hex(std::string_view digits) {
  if (digits.size() % 2 != 0) return std::nullopt;
  std::string bytes(digits.size() / 2, '\0');
  const char* digit = digits.data();
  for (char& byte : bytes) {
    const signed char high = hex_values[static_cast<unsigned char>(*digit++)];
    const signed char low = hex_values[static_cast<unsigned char>(*digit++)];
    if (high < 0 || low < 0) return std::nullopt;
    byte = static_cast<char>((high << 4) | low);
  }
  return bytes;
}

std::string human_bytes(std::uint64_t bytes) {
  if (bytes < 1024) return std::to_string(bytes) + " B";
  const char* prefix = "KMGTPE";
  double amount = static_cast<double>(bytes) / 1024;
  for (; amount >= 1024; ++prefix) amount /= 1024;
  std::array<char, 32> text{};
  std::snprintf(text.data(), text.size(), "%.1f %ciB", amount, *prefix);
  return text.data();
}

std::string counted(std::uint64_t count, std::string_view one, std::string_view many) {
  return std::to_string(count) + ' ' + std::string(count == 1 ? one : many);
}

std::string utc_time(std::int64_t seconds_since_epoch) {
  const std::time_t time = seconds_since_epoch;
  std::tm parts{};
  if (::gmtime_r(&time, &parts) == nullptr) return '@' + std::to_string(seconds_since_epoch);
  std::array<char, 48> text{};
  return {text.data(), std::strftime(text.data(), text.size(), "%Y-%m-%dT%H:%M:%SZ", &parts)};
}

std::string join(const std::vector<std::string_view>& parts, std::string_view separator) {
  std::string text;
  for (std::size_t index = 0; index < parts.size(); ++index) text.append(index == 0 ? "" : separator) += parts[index];
  return text;
}

}  // namespace modstore::cli
