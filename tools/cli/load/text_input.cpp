#include "load/text_input.hpp"

#include <algorithm>
#include <cerrno>
#include <utility>

#include "json.hpp"
#include "text.hpp"

namespace modstore::cli {
namespace {

using namespace std::string_view_literals;

constexpr std::size_t block_size = std::size_t{64} << 10;

/// Without a mark, the zero bytes tell: every format starts with an ASCII character, and none holds a NUL.
const char* encoding_of(std::string_view start) {
  if (start.size() >= 4 && start.substr(2, 2) == "\0\0"sv) return "UTF-32LE";
  if (start.starts_with("\0\0"sv)) return "UTF-32BE";
  if (start.starts_with("\xfe\xff") || start.starts_with('\0')) return "UTF-16BE";
  if (start.starts_with("\xff\xfe") || (start.size() >= 2 && start[1] == '\0')) return "UTF-16LE";
  return "UTF-8";
}

void refuse_compressed(std::string_view start) {
  const char* program = start.starts_with("\x1f\x8b")           ? "gzip"
                        : start.starts_with("\x28\xb5\x2f\xfd") ? "zstd"
                        : start.starts_with("\xfd\x37zX")       ? "xz"
                                                                : nullptr;
  if (program != nullptr) throw BadInput(std::string("the input is compressed; pipe it through ") + program + " -dc");
}

}  // namespace

TextInput::~TextInput() {
  if (converter_) ::iconv_close(*converter_);
}

bool TextInput::read_raw() {
  if (ended_) return false;
  const std::size_t kept = raw_.size();
  raw_.resize(kept + block_size);
  raw_.resize(kept + source_(raw_.data() + kept, block_size));
  ended_ = raw_.size() == kept;
  return !ended_;
}

void TextInput::detect_encoding() {
  while (raw_.size() < 4 && read_raw()) {
  }
  refuse_compressed(raw_);
  encoding_ = encoding_of(raw_);
  if (encoding_ == "UTF-8"sv) return;
  iconv_t converter = ::iconv_open("UTF-8", encoding_);
  if (converter == reinterpret_cast<iconv_t>(-1)) throw BadInput(std::string("this system cannot read ") + encoding_);
  converter_ = converter;
}

/// Moves to `text_` as much of `raw_` as is whole characters.
void TextInput::convert() {
  if (!converter_) {
    text_ += raw_;
    return raw_.clear();
  }
  const std::size_t start = text_.size();
  std::size_t unread = raw_.size();
  std::size_t room = 2 * unread;
  text_.resize(start + room);
  char* from = raw_.data();
  char* to = text_.data() + start;
  const bool invalid = ::iconv(*converter_, &from, &unread, &to, &room) == std::size_t(-1) && errno == EILSEQ;
  text_.resize(text_.size() - room);
  raw_.erase(0, raw_.size() - unread);
  // The text before a fault is delivered first, so that the fault gets the right line.
  if (text_.size() != start || raw_.empty() || !(invalid || ended_)) return;
  line_ = next_line_ + std::count(text_.begin() + static_cast<std::ptrdiff_t>(position_), text_.end(), '\n');
  throw BadInput(invalid ? std::string("the text starts as ") + encoding_ + ", but is not that here"
                         : std::string("the input was cut short inside a character of ") + encoding_);
}

void TextInput::normalise_line_ends(std::size_t from) {
  if (!after_carriage_return_ && text_.find('\r', from) == std::string::npos) return;
  std::size_t kept = from;
  for (const char byte : std::string_view(text_).substr(from)) {
    if (byte != '\n' || !after_carriage_return_) text_[kept++] = byte == '\r' ? '\n' : byte;
    after_carriage_return_ = byte == '\r';
  }
  text_.resize(kept);
}

/// Adds to the text that has not been taken. False at the end.
bool TextInput::fill() {
  text_.erase(0, std::exchange(position_, 0));
  if (encoding_ == nullptr) detect_encoding();
  const std::size_t start = text_.size();
  while (text_.size() == start) {
    if (raw_.size() < 4 && !read_raw() && raw_.empty()) return false;
    convert();
    normalise_line_ends(start);
  }
  return true;
}

std::string_view TextInput::peek(std::size_t wanted) {
  while (text_.size() - position_ < wanted && fill()) {
  }
  return std::string_view(text_).substr(position_);
}

void TextInput::skip(std::size_t size) {
  const std::string_view taken = std::string_view(text_).substr(position_, size);
  line_ = next_line_ += std::count(taken.begin(), taken.end(), '\n');
  position_ += size;
}

std::optional<std::string_view> TextInput::take_line(std::size_t limit) {
  std::size_t size = 0;
  while (true) {
    const std::size_t end = text_.find('\n', position_ + size);
    unfinished_ = end == std::string::npos;
    size = (unfinished_ ? text_.size() : end) - position_;
    if (size > limit || !unfinished_ || !fill()) break;
  }
  if (size == 0 && unfinished_) return std::nullopt;
  line_ = next_line_++;
  if (size > limit) throw BadInput("the line is longer than the limit of " + human_bytes(limit));
  const std::string_view line = std::string_view(text_).substr(position_, size);
  position_ += size + (unfinished_ ? 0 : 1);
  return line;
}

std::optional<std::string_view> TextInput::next_line(std::size_t limit) {
  while (std::optional<std::string_view> line = take_line(limit)) {
    // Joining files leaves marks at the starts of later lines too.
    while (line->starts_with(byte_order_mark)) line->remove_prefix(byte_order_mark.size());
    if (!line->empty()) return line;
  }
  return std::nullopt;
}

}  // namespace modstore::cli
