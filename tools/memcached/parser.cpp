#include "parser.hpp"

#include <algorithm>
#include <string>
#include <utility>

#include "words.hpp"

namespace memcached {
namespace {

constexpr std::string_view block_ending = "\r\n";
constexpr char binary_protocol_magic = '\x80';

/// `line` ends with a newline, perhaps after a carriage return.
std::string_view without_ending(std::string_view line) {
  line.remove_suffix(line.ends_with(block_ending) ? 2 : 1);
  return line;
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
  if (name == "ms") return Command::meta_set;
  return std::nullopt;
}

/// Whether `name` is a storage command but for capitals or a tab, so that a data block is likely to follow.
bool resembles_storage(std::string_view name) {
  std::string lowered(name.substr(0, name.find('\t')));
  for (char& letter : lowered) {
    if ('A' <= letter && letter <= 'Z') letter += 'a' - 'A';
  }
  return storage_named(lowered).has_value();
}

/// The longest line allowed for the command that `input` starts with.
std::size_t line_limit(std::string_view input) {
  std::string_view start = input.substr(0, max_line_size);
  const bool retrieves = retrieval_named(take_word(start)) && !start.empty();
  return retrieves ? max_retrieval_line_size : max_line_size;
}

}  // namespace

std::optional<Request> Parser::next(std::string_view& input) {
  if (hung_up_) return std::nullopt;
  if (keys_left_ != 0) return next_key(input);
  const std::optional<Request> request = refused_block_left_ ? skip_block(input) : parse_line(input);
  hung_up_ = request && request->command == Command::hang_up;
  return request;
}

/// Discards what has come of a refused block, and goes on to the next line once the block has ended as it should.
std::optional<Request> Parser::skip_block(std::string_view& input) {
  const std::size_t discarded = std::min<std::size_t>(*refused_block_left_, input.size());
  input.remove_prefix(discarded);
  *refused_block_left_ -= discarded;
  if (input.size() < block_ending.size()) return std::nullopt;
  if (!input.starts_with(block_ending)) return hang_up();
  input.remove_prefix(block_ending.size());
  refused_block_left_.reset();
  return parse_line(input);
}

std::optional<Request> Parser::parse_line(std::string_view& input) {
  if (input.empty()) return std::nullopt;
  if (!std::exchange(started_, true) && input.front() == binary_protocol_magic) {
    return hang_up("CLIENT_ERROR the binary protocol is not supported");
  }
  const std::size_t newline = std::min(input.find('\n', searched_), input.size());
  if (newline >= max_line_size && newline >= line_limit(input)) return hang_up("CLIENT_ERROR line too long");
  searched_ = newline == input.size() ? newline : 0;
  if (newline == input.size()) return std::nullopt;

  const std::string_view line = input.substr(0, newline + 1);
  std::string_view arguments = without_ending(line);
  const std::string_view name = take_word(arguments);
  if (const std::optional<Command> command = storage_named(name)) {
    const bool meta = *command == Command::meta_set;
    return take_block(meta ? parse_meta_storage(arguments) : parse_classic_storage(*command, arguments), line.size(),
                      input);
  }
  if (const std::optional<Request> each = retrieval_named(name)) {
    return start_retrieval(*each, arguments, line.size(), input);
  }
  input.remove_prefix(line.size());
  if (const std::optional<Request> request = parse_meta_line(name, arguments)) return request;
  return resembles_storage(name) ? hang_up(unknown_command) : parse_classic_line(name, arguments);
}

/// Takes a storage line, which is at the front of `input`, together with its data block.
std::optional<Request> Parser::take_block(const StorageLine& line, std::size_t line_size, std::string_view& input) {
  Request request = line.request;
  if (!line.block_size) return hang_up(request.data, request.noreply);
  const std::size_t size = *line.block_size;
  if (request.command == Command::reply || size > max_value_size_) {
    input.remove_prefix(line_size);
    refused_block_left_ = size;
    if (request.command == Command::reply) return request;
    return reply("SERVER_ERROR object too large for cache", request.noreply);
  }

  const std::size_t total = line_size + size + block_ending.size();
  if (input.size() < total) return std::nullopt;
  request.data = input.substr(line_size, size);
  const bool ends_well = input.substr(0, total).ends_with(block_ending);
  input.remove_prefix(total);
  return ends_well ? request : hang_up("CLIENT_ERROR bad data chunk", request.noreply);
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

}  // namespace memcached
