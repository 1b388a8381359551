// The encodings are those of <modstore/codec.hpp>, which are part of the pool format.

#include "element.hpp"

#include <array>
#include <bit>
#include <charconv>
#include <cstdint>
#include <limits>

#include "json_writer.hpp"
#include "text.hpp"

namespace modstore::cli {
namespace {

template <class Number>
std::optional<Number> parse_number(std::string_view text) {
  Number number{};
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end()) return std::nullopt;
  return number;
}

template <class Number>
void append_number(std::string& text, Number number) {
  std::array<char, 32> digits;
  text.append(digits.data(), std::to_chars(digits.begin(), digits.end(), number).ptr);
}

std::uint64_t from_big_endian(std::string_view bytes) {
  std::uint64_t bits = 0;
  for (const char byte : bytes) bits = (bits << 8) | static_cast<unsigned char>(byte);
  return bits;
}

std::string to_big_endian(std::uint64_t bits, std::size_t size) {
  std::string bytes(size, '\0');
  for (; size != 0; bits >>= 8) bytes[--size] = static_cast<char>(bits);
  return bytes;
}

std::uint64_t sign_bit(std::size_t size) { return std::uint64_t{1} << ((8 * size) - 1); }
std::uint64_t all_bits(std::size_t size) { return (2 * sign_bit(size)) - 1; }

template <class Float, class Bits>
struct FloatForm {
  using Limits = std::numeric_limits<Float>;
  static constexpr Bits sign = Bits{1} << ((8 * sizeof(Bits)) - 1);

  /// False for a NaN that has a sign or a payload.
  static bool append(std::string& json, std::string_view bytes) {
    const auto stored = static_cast<Bits>(from_big_endian(bytes));
    const Bits bits = (stored & sign) != 0 ? stored ^ sign : ~stored;
    const auto number = std::bit_cast<Float>(bits);
    if (bits == std::bit_cast<Bits>(Limits::quiet_NaN())) {
      json += R"("NaN")";
    } else if (number == Limits::infinity() || number == -Limits::infinity()) {
      json += number > 0 ? R"("Infinity")" : R"("-Infinity")";
    } else if (number >= Limits::lowest()) {
      append_number(json, number);
    } else {
      return false;
    }
    return true;
  }

  static std::optional<std::string> parse(std::string_view text) {
    std::optional<Float> number = parse_number<Float>(text);
    if (!number) number = parse_subnormal(text);
    if (!number) return std::nullopt;
    const auto bits = std::bit_cast<Bits>(*number);
    return to_big_endian((bits & sign) != 0 ? ~bits : bits | sign, sizeof(Bits));
  }

  /// Some standard libraries call a subnormal number out of range.
  static std::optional<Float> parse_subnormal(std::string_view text) {
    // A copy, because for this type libstdc++ 12 can read on to a NUL.
    const std::optional<long double> wide = parse_number<long double>(std::string(text));
    if (!wide || *wide > Limits::min() || *wide < -Limits::min() || static_cast<Float>(*wide) == 0) return std::nullopt;
    return static_cast<Float>(*wide);
  }
};
using Single = FloatForm<float, std::uint32_t>;
using Double = FloatForm<double, std::uint64_t>;

/// Hexadecimal doubles a string's size. A long string whose escapes might do worse is not written as text, which bounds
/// the length of a line.
bool suits_json_string(std::string_view bytes) {
  if (!is_utf8(bytes)) return false;
  if (bytes.size() <= 4096) return true;
  std::size_t growth = 0;
  for (const char byte : bytes) {
    if (byte == '"' || byte == '\\' || byte == '\n' || byte == '\r' || byte == '\t') {
      growth += 1;
    } else if (static_cast<unsigned char>(byte) < ' ' || byte == '\x7f') {
      growth += 5;
    } else if (byte == '\xc2' || byte == '\xe2') {
      growth += byte == '\xc2' ? 4 : 3;
    }
  }
  return growth <= bytes.size();
}

/// Takes a field of varying size from the front of a tuple: 00 FF stands for a zero byte and 00 00 ends it.
std::optional<std::string> take_escaped(std::string_view& bytes) {
  std::string field;
  while (true) {
    const std::size_t zero = bytes.find('\0');
    if (zero == bytes.npos || zero + 1 == bytes.size()) return std::nullopt;
    const char mark = bytes[zero + 1];
    field += bytes.substr(0, zero);
    bytes.remove_prefix(zero + 2);
    if (mark == '\0') return field;
    if (mark != '\xff') return std::nullopt;
    field += '\0';
  }
}

void append_escaped(std::string& bytes, std::string_view field) {
  for (const char byte : field) {
    bytes += byte;
    if (byte == '\0') bytes += '\xff';
  }
  bytes.append(2, '\0');
}

/// The number in a name such as "u32", or 0.
std::size_t number_after(std::string_view prefix, std::string_view name) {
  if (!name.starts_with(prefix) || name.substr(prefix.size()).starts_with('0')) return 0;
  return parse_number<std::size_t>(name.substr(prefix.size())).value_or(0);
}

}  // namespace

ElementType::ElementType(std::string_view codec_name) : name_(codec_name) {
  const std::size_t bits = number_after(codec_name.substr(0, 1), codec_name);
  const bool is_width = bits == 8 || bits == 16 || bits == 32 || bits == 64;
  if (is_width && (name_[0] == 'u' || name_[0] == 'i' || (name_[0] == 'f' && bits >= 32))) {
    form_ = name_[0] == 'u' ? Form::unsigned_integer : name_[0] == 'i' ? Form::signed_integer : Form::floating;
    size_ = bits / 8;
  } else if (name_ == "bool") {
    form_ = Form::boolean;
    size_ = 1;
  } else if (name_ == "string") {
    form_ = Form::string;
  } else if (const std::size_t size = number_after("bytes", name_); size != 0) {
    form_ = Form::bytes;
    size_ = size;
  } else if (name_.starts_with("tuple<") && name_.ends_with('>') && name_.size() <= 255) {
    read_fields(codec_name.substr(6, name_.size() - 7));
  }
}

/// A tuple with a user-defined field stays opaque, since where that field ends is unknown.
void ElementType::read_fields(std::string_view names) {
  std::size_t start = 0;
  int depth = 0;
  for (std::size_t at = 0; at <= names.size(); ++at) {
    if (at < names.size() && (names[at] != ',' || depth != 0)) {
      depth += names[at] == '<' ? 1 : names[at] == '>' ? -1 : 0;
      continue;
    }
    if (fields_.emplace_back(names.substr(start, at - start)).form_ == Form::opaque) return fields_.clear();
    start = at + 1;
  }
  form_ = Form::tuple;
}

bool ElementType::fits(std::string_view bytes) const {
  if (size_ != 0 && bytes.size() != size_) return false;
  if (form_ == Form::boolean) return bytes[0] == 0 || bytes[0] == 1;
  std::string unused;
  return form_ != Form::tuple || append_fields(unused, bytes);
}

void ElementType::require_fit(std::string_view bytes) const {
  if (fits(bytes)) return;
  throw BadInput("an element of " + counted(bytes.size(), "byte", "bytes") + " is not an encoded " + printable(name_));
}

void ElementType::append_json(std::string& json, std::string_view bytes) const {
  const std::size_t start = json.size();
  if (append_usual_json(json, bytes)) return;
  json.resize(start);
  json.reserve(start + (2 * bytes.size()) + 16);
  JsonWriter writer(json);
  append_hex(writer.begin_object().key("hex").raw() += '"', bytes);  // In place, as a value may be very large.
  json += '"';
  writer.end_object();
}

bool ElementType::append_usual_json(std::string& json, std::string_view bytes) const {
  if (size_ != 0 && bytes.size() != size_) return false;
  switch (form_) {
    case Form::unsigned_integer:
      append_number(json, from_big_endian(bytes));
      return true;
    case Form::signed_integer:
      append_number(json, static_cast<std::int64_t>(from_big_endian(bytes) - sign_bit(size_)));
      return true;
    case Form::floating:
      return size_ == 4 ? Single::append(json, bytes) : Double::append(json, bytes);
    case Form::boolean:
      json += bytes[0] == 0 ? "false" : "true";
      return bytes[0] == 0 || bytes[0] == 1;
    case Form::string:
      if (!suits_json_string(bytes)) return false;
      append_json_string(json, bytes);
      return true;
    case Form::tuple:
      return append_fields(json, bytes);
    default:
      return false;
  }
}

bool ElementType::append_fields(std::string& json, std::string_view bytes) const {
  JsonWriter writer(json);
  writer.begin_array();
  for (const ElementType& field : fields_) {
    if (field.size_ == 0) {
      const std::optional<std::string> content = take_escaped(bytes);
      if (!content) return false;
      field.append_json(writer.raw(), *content);
    } else {
      if (bytes.size() < field.size_) return false;
      field.append_json(writer.raw(), bytes.substr(0, field.size_));
      bytes.remove_prefix(field.size_);
    }
  }
  writer.end_array();
  return bytes.empty();
}

std::string ElementType::to_json(std::string_view bytes) const {
  std::string json;
  append_json(json, bytes);
  return json;
}

std::string ElementType::to_text(std::string_view bytes) const {
  if (form_ == Form::string) return std::string(bytes);
  std::string text;
  if (form_ == Form::bytes || form_ == Form::opaque) {
    append_hex(text, bytes);
    return text;
  }
  append_json(text, bytes);
  return text.starts_with('"') ? text.substr(1, text.size() - 2) : text;
}

std::string ElementType::from_json(Json json) const {
  using Type = Json::Type;
  if (const Json* hex = json.find("hex"); hex != nullptr && json.children.size() == 1) {
    std::optional<std::string> bytes = hex->type == Type::string ? from_hex(hex->text) : std::nullopt;
    if (!bytes) throw BadInput(hex->describe() + " is not a string of pairs of hexadecimal digits");
    return std::move(*bytes);
  }
  if (form_ == Form::tuple) return from_fields(std::move(json));
  if (form_ == Form::string && json.type == Type::string) return std::move(json.text);
  if (form_ == Form::string || json.type == Type::null || json.type > Type::string) reject(json.describe());
  if ((form_ == Form::bytes || form_ == Form::opaque) && json.type != Type::string) reject(json.describe());
  return from_scalar(json.text);
}

std::string ElementType::from_fields(Json json) const {
  if (json.type != Json::Type::array || json.children.size() != fields_.size()) reject(json.describe());
  std::string bytes;
  for (std::size_t index = 0; index < fields_.size(); ++index) {
    const ElementType& field = fields_[index];
    const std::string content = field.from_json(std::move(json.children[index]));
    if (field.size_ == 0) {
      append_escaped(bytes, content);
    } else {
      if (content.size() != field.size_) field.reject("a field of " + counted(content.size(), "byte", "bytes"));
      bytes += content;
    }
  }
  return bytes;
}

std::string ElementType::from_text(std::string_view text) const {
  if (form_ == Form::string) return std::string(text);
  if (!text.starts_with('{') && !text.starts_with('[')) return from_scalar(text);
  std::string bytes = from_json(parse_json(text));
  if (size_ != 0 && bytes.size() != size_) reject(quoted_text(text));
  return bytes;
}

std::string ElementType::from_scalar(std::string_view text) const {
  std::optional<std::string> bytes;
  if (form_ == Form::unsigned_integer) {
    const auto number = parse_number<std::uint64_t>(text);
    if (number && *number <= all_bits(size_)) bytes = to_big_endian(*number, size_);
  } else if (form_ == Form::signed_integer) {
    const auto number = parse_number<std::int64_t>(text);
    const std::uint64_t biased = static_cast<std::uint64_t>(number.value_or(0)) + sign_bit(size_);
    if (number && biased <= all_bits(size_)) bytes = to_big_endian(biased, size_);
  } else if (form_ == Form::floating) {
    bytes = size_ == 4 ? Single::parse(text) : Double::parse(text);
  } else if (form_ == Form::boolean) {
    if (text == "true" || text == "false") bytes = std::string(1, static_cast<char>(text == "true"));
  } else if (form_ != Form::tuple) {
    bytes = from_hex(text);
  }
  if (!bytes || (size_ != 0 && bytes->size() != size_)) reject(quoted_text(text));
  return std::move(*bytes);
}

void ElementType::reject(const std::string& given) const {
  std::string expected;
  switch (form_) {
    case Form::unsigned_integer:
      expected = "an integer from 0 to " + std::to_string(all_bits(size_));
      break;
    case Form::signed_integer:
      expected = "an integer from -" + std::to_string(sign_bit(size_)) + " to " + std::to_string(sign_bit(size_) - 1);
      break;
    case Form::floating:
      expected = "a number within its range, NaN, Infinity or -Infinity";
      break;
    case Form::boolean:
      expected = "true or false";
      break;
    case Form::string:
      expected = "a JSON string";
      break;
    case Form::tuple:
      expected = "a JSON array of " + counted(fields_.size(), "field", "fields");
      break;
    default:
      expected = (size_ == 0 ? "its bytes" : counted(size_, "byte", "bytes")) + " in hexadecimal";
      if (form_ == Form::opaque) expected += ", as it is none of u8 to u64, i8 to i64, f32, f64, bool and string";
  }
  throw BadInput(given + " is not a valid " + printable(name_) + ": expected " + expected);
}

}  // namespace modstore::cli
