// How the library words its errors.

export module modstore.format:failure;

import modstore.std;
import modstore.error;

export namespace modstore::internal {

/// Builds the error "PATH: CAUSE". The cause ends with what to do, where there is something.
Error failure(ErrorCode code, std::string_view path, std::string_view cause) {
  std::string message(path);
  message.append(": ").append(cause);
  return {code, message};
}

[[noreturn]] void fail(ErrorCode code, std::string_view path, std::string_view cause) {
  throw failure(code, path, cause);
}

/// The error for memory that ran out before anything was written.
Error out_of_memory(std::string_view path) {
  return failure(ErrorCode::no_memory, path,
                 "out of memory; nothing was changed. Free some, raise the process's limit (ulimit -v), or lower "
                 "memory_budget");
}

/// Puts stored text in quotes for a message. Control bytes, C1 ones too, are escaped: messages end up on terminals.
std::string quote(std::string_view text) {
  static constexpr std::string_view digits = "0123456789abcdef";
  std::string quoted = "\"";
  for (std::size_t i = 0; i < text.size(); ++i) {
    const auto byte = static_cast<unsigned char>(text[i]);
    const bool starts_c1 = byte == 0xc2 && i + 1 < text.size() && static_cast<unsigned char>(text[i + 1]) < 0xa0;
    const bool stray = byte >= 0x80 && byte < 0xa0 && static_cast<unsigned char>(quoted.back()) < 0x80;
    if (byte < 0x20 || byte == 0x7f || starts_c1 || stray) {
      quoted.append("\\x").append(1, digits[byte >> 4]).append(1, digits[byte & 15]);
    } else {
      if (byte == '"' || byte == '\\') quoted += '\\';
      quoted += text[i];
    }
  }
  return quoted + '"';
}

}  // namespace modstore::internal
