#include "parser.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <utility>

namespace memcached {
namespace {

constexpr std::string_view unknown_command = "ERROR";
constexpr std::string_view bad_format = "CLIENT_ERROR bad command line format";
constexpr std::string_view bad_expiry = "CLIENT_ERROR invalid exptime argument";
/// Client libraries refuse a major version of 0, so memcached's comes first.
constexpr std::string_view version_reply = "VERSION 1.6.0-modstore-" MODSTORE_VERSION;

constexpr std::string_view block_ending = "\r\n";
constexpr char binary_protocol_magic = '\x80';

Request reply(std::string_view text, bool noreply = false) { return {.noreply = noreply, .data = text}; }
Request hang_up(std::string_view text = {}) { return {.command = Command::hang_up, .data = text}; }

/// Empty if no word is left.
std::string_view take_word(std::string_view& text) {
  text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
  const std::string_view word = text.substr(0, text.find(' '));
  text.remove_prefix(word.size());
  return word;
}

/// `line` ends with a newline, perhaps after a carriage return.
std::string_view without_ending(std::string_view line) {
  line.remove_suffix(line.ends_with(block_ending) ? 2 : 1);
  return line;
}

template <class Number>
bool read_number(std::string_view word, Number& number) {
  if (word.starts_with('+') && !word.starts_with("+-")) word.remove_prefix(1);
  const char* end = word.data() + word.size();
  const std::from_chars_result result = std::from_chars(word.begin(), end, number);
  return result.ec == std::errc() && result.ptr == end;
}

std::optional<Request> retrieval_named(std::string_view name) {
  if (name == "get" || name == "gets") return Request{.command = Command::get, .with_cas = name == "gets"};
  if (name == "gat" || name == "gats") return Request{.command = Command::get_and_touch, .with_cas = name == "gats"};
  return std::nullopt;
}

std::optional<Command> storage_named(std::string_view name) {
  if (name == "set") return Command::set;
  if (name == "add") return Command::add;
  if (name == "replace") return Command::replace;
  if (name == "append") return Command::append;
  if (name == "prepend") return Command::prepend;
  if (name == "cas") return Command::cas;
  return std::nullopt;
}

/// The longest line allowed for the command that `input` starts with.
std::size_t line_limit(std::string_view input) {
  std::string_view start = input.substr(0, max_line_size);
  const bool retrieves = retrieval_named(take_word(start)) && !start.empty();
  return retrieves ? max_retrieval_line_size : max_line_size;
}

/// The words of a line after the first.
class Arguments {
 public:
  explicit Arguments(std::string_view text) {
    for (std::string_view word = take_word(text); !word.empty(); word = take_word(text), ++count_) {
      if (count_ < words_.size()) words_[count_] = word;
      last_ = word;
    }
  }

  /// Empty past the last.
  std::string_view operator[](std::size_t index) const { return words_[index]; }
  [[nodiscard]] std::size_t count() const { return count_; }
  [[nodiscard]] bool count_is(std::size_t least, std::size_t most) const { return least <= count_ && count_ <= most; }
  [[nodiscard]] std::string_view last() const { return last_; }
  [[nodiscard]] bool noreply() const { return last_ == "noreply"; }

 private:
  std::array<std::string_view, 6> words_;
  std::string_view last_;
  std::size_t count_ = 0;
};

Request parse_delete(const Arguments& words) {
  if (!words.count_is(1, 3)) return reply(unknown_command);
  const bool noreply = words.count() > 1 && words.noreply();
  const std::size_t delays = words.count() - (noreply ? 2 : 1);  // Old clients send a delay of 0.
  if (delays > 1 || (delays == 1 && words[1] != "0")) {
    return reply("CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]", noreply);
  }
  if (words[0].size() > max_key_size) return reply(bad_format, noreply);
  return {.command = Command::erase, .noreply = noreply, .key = words[0]};
}

/// For incr, decr and touch.
Request parse_key_and_number(Command command, const Arguments& words) {
  if (!words.count_is(2, 3)) return reply(unknown_command);
  Request request{.command = command, .noreply = words.noreply(), .key = words[0]};
  if (request.key.size() > max_key_size) return reply(bad_format, request.noreply);
  if (command == Command::touch) {
    return read_number(words[1], request.expiry) ? request : reply(bad_expiry, request.noreply);
  }
  if (read_number(words[1], request.number)) return request;
  return reply("CLIENT_ERROR invalid numeric delta argument", request.noreply);
}

Request parse_flush(const Arguments& words) {
  if (words.count() > 2) return reply(unknown_command);
  Request request{.command = Command::flush, .noreply = words.noreply()};
  const bool has_delay = words.count() > (request.noreply ? 1 : 0);
  return !has_delay || read_number(words[0], request.expiry) ? request : reply(bad_expiry, request.noreply);
}

Request parse_verbosity(const Arguments& words) {
  if (!words.count_is(1, 2)) return reply(unknown_command);
  std::uint32_t level = 0;
  return reply(read_number(words[0], level) ? "OK" : bad_format, words.noreply());
}

/// For the commands that are one line and one request.
Request parse_simple(std::string_view name, const Arguments& words) {
  if (name == "delete") return parse_delete(words);
  if (name == "incr") return parse_key_and_number(Command::increment, words);
  if (name == "decr") return parse_key_and_number(Command::decrement, words);
  if (name == "touch") return parse_key_and_number(Command::touch, words);
  if (name == "flush_all") return parse_flush(words);
  if (name == "verbosity") return parse_verbosity(words);
  if (name == "version") return reply(version_reply);
  if (name == "stats") return {.command = Command::stats, .key = words[0]};
  // A web page can make a browser post to a local port. Its body must not be taken for commands.
  if (name == "quit" || words.last().starts_with("HTTP/")) return hang_up();
  return reply(unknown_command);
}

}  // namespace

std::optional<Request> Parser::next(std::string_view& input) {
  if (hung_up_) return std::nullopt;
  if (keys_left_ != 0) return next_key(input);
  const std::size_t discarded = std::min<std::uint64_t>(to_discard_, input.size());
  input.remove_prefix(discarded);
  to_discard_ -= discarded;
  if (input.empty()) return std::nullopt;

  const bool binary = !std::exchange(started_, true) && input.front() == binary_protocol_magic;
  const std::optional<Request> request =
      binary ? hang_up("CLIENT_ERROR the binary protocol is not supported") : parse_line(input);
  hung_up_ = request && request->command == Command::hang_up;
  return request;
}

std::optional<Request> Parser::parse_line(std::string_view& input) {
  const std::size_t newline = std::min(input.find('\n', searched_), input.size());
  if (newline >= max_line_size && newline >= line_limit(input)) return hang_up("CLIENT_ERROR line too long");
  searched_ = newline == input.size() ? newline : 0;
  if (newline == input.size()) return std::nullopt;

  const std::string_view line = input.substr(0, newline + 1);
  std::string_view arguments = without_ending(line);
  const std::string_view name = take_word(arguments);
  if (const std::optional<Command> command = storage_named(name)) {
    return parse_storage(*command, arguments, line.size(), input);
  }
  if (const std::optional<Request> each = retrieval_named(name)) {
    return start_retrieval(*each, arguments, line.size(), input);
  }
  input.remove_prefix(line.size());
  return parse_simple(name, Arguments(arguments));
}

std::optional<Request> Parser::parse_storage(Command command, std::string_view arguments, std::size_t line_size,
                                             std::string_view& input) {
  const Arguments words(arguments);
  const std::size_t required = command == Command::cas ? 5 : 4;
  Request request{.command = command, .noreply = words.noreply(), .key = words[0]};
  std::uint32_t size = 0;
  const bool sized = read_number(words[3], size);
  // Wherever the block's size can be told, the block is skipped: a refused value must not run as commands.
  const auto refuse = [&](std::string_view error, bool noreply) {
    input.remove_prefix(line_size);
    if (sized) to_discard_ = size + block_ending.size();
    return reply(error, noreply);
  };
  if (!words.count_is(required, required + 1)) return refuse(unknown_command, false);
  const bool well_formed = sized && request.key.size() <= max_key_size && read_number(words[1], request.flags) &&
                           read_number(words[2], request.expiry) &&
                           (command != Command::cas || read_number(words[4], request.number));
  if (!well_formed) return refuse(bad_format, request.noreply);
  if (size > max_value_size_) return refuse("SERVER_ERROR object too large for cache", request.noreply);

  const std::size_t total = line_size + size + block_ending.size();
  if (input.size() < total) return std::nullopt;
  request.data = input.substr(line_size, size);
  const bool ends_well = input.substr(0, total).ends_with(block_ending);
  input.remove_prefix(total);
  return ends_well ? request : reply("CLIENT_ERROR bad data chunk", request.noreply);
}

/// Checks the whole line, so that an error is its only reply, and then gives its first key.
Request Parser::start_retrieval(Request each, std::string_view arguments, std::size_t line_size,
                                std::string_view& input) {
  const auto refuse = [&](std::string_view error) {
    input.remove_prefix(line_size);
    return reply(error);
  };
  if (arguments.find_first_not_of(' ') == std::string_view::npos) return refuse(unknown_command);
  if (each.command == Command::get_and_touch && !read_number(take_word(arguments), each.expiry)) {
    return refuse(bad_expiry);
  }
  for (std::string_view keys = arguments; !keys.empty();) {
    if (take_word(keys).size() > max_key_size) return refuse(bad_format);
  }
  const auto before_keys = static_cast<std::size_t>(arguments.data() - input.data());
  input.remove_prefix(before_keys);
  keys_left_ = line_size - before_keys;
  each_key_ = each;
  return next_key(input);
}

Request Parser::next_key(std::string_view& input) {
  std::string_view keys = without_ending(input.substr(0, keys_left_));
  const std::size_t size = keys.size();
  Request request = each_key_;
  request.key = take_word(keys);
  const std::size_t taken = request.key.empty() ? keys_left_ : size - keys.size();
  input.remove_prefix(taken);
  keys_left_ -= taken;
  return request.key.empty() ? Request{.command = Command::end_of_keys} : request;
}

std::string_view server_version() { return version_reply.substr(version_reply.find(' ') + 1); }

std::optional<std::uint64_t> parse_counter(std::string_view value) {
  constexpr std::string_view blanks = " \t\r\n\v\f";
  value.remove_prefix(std::min(value.find_first_not_of(blanks), value.size()));
  std::uint64_t number = 0;
  if (!read_number(value.substr(0, value.find_first_of(blanks)), number)) return std::nullopt;
  return number;
}

}  // namespace memcached
