// The input is a codec's name, a newline, and bytes, which are taken both as a stored element and as what a user typed.

#include "element.hpp"

#include <cstdint>
#include <stdexcept>

#include "text.hpp"

namespace modstore::cli {
namespace {

void check_stored(const ElementType& type, std::string_view bytes) {
  const std::string json = type.to_json(bytes);
  if (type.from_json(parse_json(json)) != bytes) throw std::logic_error("the element does not come back from " + json);
  if (printable(json) != json) throw std::logic_error("the JSON is not safe on a terminal");
}

std::optional<std::string> accept(const ElementType& type, std::string_view text) {
  try {
    return type.from_text(text);
  } catch (const BadInput&) {
    return std::nullopt;
  }
}

void check_typed(const ElementType& type, std::string_view text) {
  const std::optional<std::string> bytes = accept(type, text);
  if (bytes && accept(type, type.to_text(*bytes)) != bytes)
    throw std::logic_error("put refuses or alters what get shows");
}

}  // namespace
}  // namespace modstore::cli

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace modstore::cli;
  const std::string_view input(reinterpret_cast<const char*>(data), size);
  const std::size_t name_size = input.find('\n');
  if (name_size == input.npos) return 0;
  const ElementType type(input.substr(0, name_size));
  check_stored(type, input.substr(name_size + 1));
  check_typed(type, input.substr(name_size + 1));
  return 0;
}
