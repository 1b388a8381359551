// The parts of the built-in codecs and of prefixes that need not be templates.

module modstore.core;

import modstore.std;
import modstore.error;
import modstore.api;

extern "C++" namespace modstore::detail {
  void throw_undecodable(std::string_view type, std::size_t size) {
    throw Error(ErrorCode::wrong_type, "a stored element of " + std::to_string(size) + " bytes is not a valid " +
                                           std::string(type) + "; a type whose layout changes needs a new codec name");
  }

  void append_escaped(std::string & bytes, std::string_view field) {
    for (const char byte : field) {
      bytes += byte;
      if (byte == '\0') bytes += '\xff';
    }
    bytes.append(2, '\0');
  }

  std::string take_escaped(std::string_view & bytes, std::string_view type) {
    std::string field;
    for (std::size_t at = 0; at + 1 < bytes.size(); ++at) {
      if (bytes[at] != '\0') {
        field += bytes[at];
      } else if (bytes[++at] == '\xff') {
        field += '\0';
      } else if (bytes[at] == '\0') {
        bytes.remove_prefix(at + 1);
        return field;
      } else {
        break;
      }
    }
    throw_undecodable(type, bytes.size());
  }

  std::optional<std::string> end_of_prefix(std::string_view prefix) {
    const std::size_t last = prefix.find_last_not_of('\xff');
    if (last == std::string_view::npos) return std::nullopt;
    std::string end(prefix.substr(0, last + 1));
    ++reinterpret_cast<unsigned char&>(end.back());
    return end;
  }

}  // namespace modstore::detail
