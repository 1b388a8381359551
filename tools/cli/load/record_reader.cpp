// People's own records. This file only finds where each one ends; json.cpp checks them.

#include <algorithm>
#include <utility>

#include "load/readers.hpp"
#include "text.hpp"

namespace modstore::cli {
namespace {

/// How far to look for the end of a first line that starts with a bracket.
constexpr std::size_t lookahead = std::size_t{1} << 20;

std::string key_of(std::optional<Json> field, const KeyField& key) {
  if (!field) throw BadInput("the record has no field " + quoted_text(key.name));
  if (field->type == Json::Type::null || field->type == Json::Type::array || field->type == Json::Type::object) {
    throw BadInput("the field " + quoted_text(key.name) + " is " + field->describe() +
                   ", but a key is a string, a number, true or false");
  }
  return key.type.from_text(field->text);
}

class RecordReader {
 public:
  RecordReader(TextInput& input, const std::optional<KeyField>& key, Destination& destination)
      : input_(input), key_(key), destination_(destination) {}

  void read() {
    while (input_.peek(byte_order_mark.size()).starts_with(byte_order_mark)) input_.skip(byte_order_mark.size());
    const std::optional<char> first = skip_space();
    // What a failed export leaves must not pass for no records, least of all with --replace.
    if (!first) throw BadInput("the input is empty; to load no records, give []");
    if (first == '[' && !is_lines_of_arrays()) return read_array();
    while (const std::optional<std::string_view> line = input_.next_line(max_record_size)) {
      if (is_blank(*line)) continue;
      if (*line == "{") throw BadInput("a record spans several lines; put each on one, as jq -c does");
      record_ = *line;
      add_record();
    }
  }

 private:
  /// Returns the next other byte, which is not taken.
  std::optional<char> skip_space() {
    for (std::string_view text = input_.peek(); !text.empty(); text = input_.peek()) {
      const std::size_t space = std::min(text.find_first_not_of(" \t\n"), text.size());
      input_.skip(space);
      if (space < text.size()) return text[space];
    }
    return std::nullopt;
  }

  /// Whether the first line is a whole value, and more follows.
  bool is_lines_of_arrays() {
    const std::string_view start = input_.peek(lookahead).substr(0, lookahead);
    const std::size_t end = start.find('\n');
    if (end == start.npos || is_blank(start.substr(end))) return false;
    try {
      check_json(start.substr(0, end), std::nullopt);
      return true;
    } catch (const BadInput&) {
      return false;
    }
  }

  void read_array() {
    input_.skip(1);
    if (skip_space() == ']') {
      input_.skip(1);
    } else {
      while (read_array_record() == ',') skip_space();
    }
    if (skip_space()) throw BadInput("more follows the end of the array");
  }

  /// Returns the comma or bracket that ended it.
  char read_array_record() {
    const std::uint64_t first_line = input_.line();
    const std::optional<char> ending = take_array_record(first_line);
    if (!ending && is_blank(record_)) throw BadInput("the input was cut short: the array is not closed");
    if (ending && is_blank(record_)) throw BadInput(std::string("a record is missing before '") + *ending + "'");
    const std::uint64_t last_line = input_.line();
    input_.blame(first_line);
    try {
      add_record();
    } catch (const BadInput& error) {
      const std::string_view before = std::string_view(record_).substr(0, error.offset);
      input_.blame(first_line + std::count(before.begin(), before.end(), '\n'));
      throw;
    }
    input_.blame(last_line);
    if (!ending) throw BadInput("the input was cut short: the array is not closed");
    if (ending == '}') throw BadInput("invalid JSON: the array is closed with '}'");
    return *ending;
  }

  /// Takes the text up to a comma or closing bracket that is not inside the record, and returns that byte. Stops early,
  /// and returns nothing, at the end of the input or where the record is sure to be refused.
  std::optional<char> take_array_record(std::uint64_t first_line) {
    record_.clear();
    StringTracker strings;
    std::size_t depth = 0;
    for (std::string_view text = input_.peek(); !text.empty() && depth <= max_json_depth; text = input_.peek()) {
      std::size_t size = 0;
      for (; size < text.size(); ++size) {
        const char byte = text[size];
        if (strings.in_string(byte)) continue;
        const bool closes = byte == ']' || byte == '}';
        if (depth == 0 && (closes || byte == ',')) break;
        depth += byte == '[' || byte == '{' ? 1 : closes ? -1 : 0;
      }
      record_ += text.substr(0, size);
      if (record_.size() > max_record_size) {
        input_.blame(first_line);
        throw BadInput("a record is longer than the limit of " + human_bytes(max_record_size));
      }
      input_.skip(std::min(size + 1, text.size()));
      if (size < text.size()) return text[size];
    }
    return std::nullopt;
  }

  void add_record() {
    std::optional<Json> field = check_json(record_, key_ ? std::optional<std::string_view>(key_->name) : std::nullopt);
    minify_json(record_);
    if (std::exchange(is_first_, false) && record_.starts_with(R"({"modstore_dump":)")) {
      throw BadInput("the input is a dump, which names its own containers; load it without --into");
    }
    const std::string key = key_ ? key_of(std::move(field), *key_) : "";
    destination_.add(key, record_);
  }

  TextInput& input_;
  const std::optional<KeyField>& key_;
  Destination& destination_;
  std::string record_;
  bool is_first_ = true;
};

}  // namespace

void read_records(TextInput& input, const std::optional<KeyField>& key, Destination& destination) {
  RecordReader(input, key, destination).read();
}

}  // namespace modstore::cli
