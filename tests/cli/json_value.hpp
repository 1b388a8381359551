// Reads a command's JSON report, with a parser that shares no code with what wrote it.
#pragma once

#include <rapidjson/reader.h>

#include <cstddef>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace modstore::test {

struct Value {
  std::string name;  ///< In a member of an object.
  std::string text;  ///< A string's content, or a number, true, false or null as written.
  std::vector<Value> items;

  const Value& operator[](std::size_t index) const { return items.at(index); }
  const Value& operator[](const std::string& member) const {
    for (const Value& item : items) {
      if (item.name == member) return item;
    }
    throw std::out_of_range("there is no member " + member);
  }
};

/// Throws unless `json` is one well-formed value in UTF-8.
inline Value parse_value(const std::string& json) {
  // RapidJSON's own Document does not compile with Clang 19.
  struct Builder : rapidjson::BaseReaderHandler<rapidjson::UTF8<>, Builder> {
    bool add(std::string text) {
      stack.push_back({.text = std::move(text)});
      return true;
    }
    bool gather(std::size_t count, bool named) {
      Value whole;
      const std::size_t first = stack.size() - (named ? 2 * count : count);
      for (std::size_t at = first; at < stack.size(); ++at) {
        const std::string name = named ? stack[at++].text : "";
        whole.items.emplace_back(std::move(stack[at])).name = name;
      }
      stack.resize(first);
      stack.push_back(std::move(whole));
      return true;
    }

    bool Null() { return add("null"); }
    bool Bool(bool value) { return add(value ? "true" : "false"); }
    bool String(const char* bytes, rapidjson::SizeType size, bool) { return add({bytes, size}); }
    bool EndObject(rapidjson::SizeType count) { return gather(count, true); }
    bool EndArray(rapidjson::SizeType count) { return gather(count, false); }

    std::vector<Value> stack;
  } builder;
  rapidjson::StringStream stream(json.c_str());
  constexpr unsigned flags = rapidjson::kParseValidateEncodingFlag | rapidjson::kParseNumbersAsStringsFlag;
  if (rapidjson::Reader().Parse<flags>(stream, builder).IsError()) throw std::runtime_error("not JSON: " + json);
  return std::move(builder.stack.at(0));
}

}  // namespace modstore::test
