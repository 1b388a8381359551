// The lines of the meta commands. The errors are memcached's, word for word.
#include "base64.hpp"
#include "lines.hpp"
#include "words.hpp"

namespace memcached {
namespace {

/// Every command accepts all of these, and ignores those that mean nothing to it.
constexpr std::string_view known_flags = "bcfhklqstuvCDFIJLMNOPRT";
constexpr std::size_t max_opaque_size = 32;

/// The reply that refuses a line, or nothing.
using Refusal = std::optional<std::string_view>;

Refusal unless(bool accepted, std::string_view error) { return accepted ? std::nullopt : Refusal(error); }

Refusal read_flag(char letter, std::string_view token, Request& request) {
  constexpr std::string_view bad_token = "CLIENT_ERROR bad token in command line format";
  MetaFlags& meta = request.meta;
  if (known_flags.find(letter) == std::string_view::npos) return "CLIENT_ERROR invalid flag";
  if (meta.has(letter)) return "CLIENT_ERROR duplicate flag";
  meta.letters |= MetaFlags::bit_of(letter);
  switch (letter) {
    case 'b':
      return unless(decode_base64(request.key).has_value(), "CLIENT_ERROR error decoding key");
    case 'C':
      return unless(read_number(token, request.number), bad_token);
    case 'D':
      return unless(read_number(token, meta.delta), "CLIENT_ERROR invalid numeric delta value");
    case 'F':
      return unless(read_number(token, request.flags), bad_format);
    case 'J':
      return unless(read_number(token, meta.initial), "CLIENT_ERROR invalid numeric initial value");
    case 'M':
      return unless(token.size() == 1, "CLIENT_ERROR incorrect length for M token");
    case 'N':
      return unless(read_number(token, meta.created_expiry), bad_token);
    case 'R':
      return unless(read_number(token, meta.recache_expiry), bad_token);
    case 'T':
      return unless(read_number(token, request.expiry), bad_token);
    default:
      return std::nullopt;
  }
}

/// `mode` is the token of the M flag, or empty.
Refusal choose_storage(std::string_view mode, MetaFlags& meta) {
  if (mode.empty() || mode == "S") {
    meta.mode = meta.has('C') ? Command::cas : Command::set;
  } else if (mode == "R") {
    meta.mode = meta.has('C') ? Command::cas : Command::replace;
  } else if (mode == "E") {
    meta.mode = Command::add;
  } else if (mode == "A" || mode == "P") {
    meta.mode = mode == "A" ? Command::append : Command::prepend;
  } else {
    return "CLIENT_ERROR invalid mode for ms M token";
  }
  return std::nullopt;
}

Refusal choose_direction(std::string_view mode, MetaFlags& meta) {
  const bool up = mode.empty() || mode == "I" || mode == "+";
  meta.mode = up ? Command::increment : Command::decrement;
  return unless(up || mode == "D" || mode == "-", "CLIENT_ERROR invalid mode for ma M token");
}

Request parse_key_and_flags(Command command, std::string_view key, std::string_view flags) {
  if (key.empty()) return reply(unknown_command);
  if (key.size() > max_key_size) return reply(bad_format);
  Request request{.command = command, .key = key, .meta = {.text = flags}};
  std::string_view mode;
  std::string_view opaque;
  for (std::string_view word = take_word(flags); !word.empty(); word = take_word(flags)) {
    if (const Refusal error = read_flag(word[0], word.substr(1), request)) {
      const bool explains = command == Command::meta_get || command == Command::meta_set;
      return reply(explains ? *error : "CLIENT_ERROR invalid or duplicate flag");
    }
    if (word[0] == 'M') mode = word.substr(1);
    if (word[0] == 'O') opaque = word.substr(1);
  }
  Refusal error;
  if (command == Command::meta_set) error = choose_storage(mode, request.meta);
  if (command == Command::meta_arithmetic) error = choose_direction(mode, request.meta);
  if (!error && opaque.size() > max_opaque_size) error = "CLIENT_ERROR opaque token too long";
  return error ? reply(*error) : request;
}

Request parse_debug(std::string_view key, std::string_view flags) {
  const bool encoded = take_word(flags) == "b";
  if (key.empty() || key.size() > max_key_size || (encoded && !decode_base64(key))) return reply(bad_format);
  return {.command = Command::meta_debug, .key = key, .meta = {.letters = encoded ? MetaFlags::bit_of('b') : 0}};
}

/// A space in a key moves the block's size to among the flags, none of which starts with a digit.
bool has_stray_number(std::string_view flags) {
  while (!flags.empty()) {
    if (starts_with_digit(take_word(flags))) return true;
  }
  return false;
}

}  // namespace

StorageLine parse_meta_storage(std::string_view arguments) {
  const std::string_view key = take_word(arguments);
  std::uint32_t size = 0;
  if (!read_number(take_word(arguments), size)) return {.request = reply(key.empty() ? unknown_command : bad_format)};
  const Request request = parse_key_and_flags(Command::meta_set, key, arguments);
  if (request.command == Command::reply && has_stray_number(arguments)) return {.request = request};
  return {.request = request, .block_size = size};
}

std::optional<Request> parse_meta_line(std::string_view name, std::string_view arguments) {
  const std::string_view key = take_word(arguments);
  if (name == "mg") return parse_key_and_flags(Command::meta_get, key, arguments);
  if (name == "md") return parse_key_and_flags(Command::meta_delete, key, arguments);
  if (name == "ma") return parse_key_and_flags(Command::meta_arithmetic, key, arguments);
  if (name == "me") return parse_debug(key, arguments);
  if (name == "mn") return reply("MN");
  return std::nullopt;
}

}  // namespace memcached
