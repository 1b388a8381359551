// The lines of the classic commands, but for retrievals, which the parser hands out a key at a time.
#include <array>

#include "lines.hpp"
#include "words.hpp"

namespace memcached {
namespace {

/// Client libraries refuse a major version of 0, so memcached's comes first.
constexpr std::string_view version_reply = "VERSION 1.6.0-modstore-" MODSTORE_VERSION;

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

}  // namespace

StorageLine parse_classic_storage(Command command, std::string_view arguments) {
  const Arguments words(arguments);
  const std::size_t required = command == Command::cas ? 5 : 4;
  if (!words.count_is(required, required + 1)) return {.request = reply(unknown_command)};
  Request request{.command = command, .noreply = words.noreply(), .key = words[0]};
  // An empty key, or one with a space, moves another number into the place of the size. The last word gives that away.
  const bool shifted = words.count() == required ? words.noreply() : starts_with_digit(words.last());
  std::uint32_t size = 0;
  if (shifted || !read_number(words[3], size)) return {.request = reply(bad_format, request.noreply)};
  const bool well_formed = request.key.size() <= max_key_size && read_number(words[1], request.flags) &&
                           read_number(words[2], request.expiry) &&
                           (command != Command::cas || read_number(words[4], request.number));
  return {.request = well_formed ? request : reply(bad_format, request.noreply), .block_size = size};
}

Request parse_classic_line(std::string_view name, std::string_view arguments) {
  const Arguments words(arguments);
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

std::string_view server_version() { return version_reply.substr(version_reply.find(' ') + 1); }

}  // namespace memcached
