#include "passages.hpp"

#include <iconv.h>

#include <algorithm>
#include <cerrno>
#include <clocale>
#include <cstdio>
#include <cwctype>
#include <filesystem>
#include <fstream>
#include <optional>
#include <set>
#include <stdexcept>
#include <system_error>

namespace demo {
namespace {

namespace fs = std::filesystem;
using namespace std::string_view_literals;

constexpr std::uintmax_t max_input_size = std::uintmax_t{256} << 20;
constexpr std::size_t max_word_length = 100;
constexpr std::size_t max_passage_words = 100;

/// Each file once, however many links lead to it.
std::set<fs::path> find_files(const std::vector<std::string>& paths) {
  std::set<fs::path> files;
  std::uintmax_t size = 0;
  const auto add = [&](const fs::path& file) {
    if (files.insert(fs::canonical(file)).second) size += fs::file_size(file);
    if (size > max_input_size) throw std::runtime_error("the files hold more than the demo's limit of 256 MiB");
  };
  for (const std::string& path : paths) {
    std::error_code error;
    const fs::file_status status = fs::status(path, error);
    if (error) throw std::system_error(error, "cannot read '" + path + "'");
    if (fs::is_regular_file(status)) {
      add(path);
    } else if (fs::is_directory(status)) {
      for (const fs::directory_entry& entry : fs::recursive_directory_iterator(path)) {
        if (entry.is_regular_file(error)) add(entry);
      }
    } else {
      throw std::runtime_error("'" + path + "' is neither a file nor a directory");
    }
  }
  return files;
}

std::string read_file(const fs::path& path) {
  std::ifstream file(path, std::ios::binary);
  std::string bytes(fs::file_size(path), '\0');
  file.read(bytes.data(), static_cast<std::streamsize>(bytes.size()));
  if (!file && !file.eof()) {
    throw std::system_error(errno, std::generic_category(), "cannot read '" + path.string() + "'");
  }
  bytes.resize(file.gcount());
  return bytes;
}

/// Nothing if `text` is not valid in the encoding `from`. The result has at most `room` units.
template <class To, class From>
std::optional<std::basic_string<To>> convert(std::basic_string<From> text, const char* from, const char* to,
                                             std::size_t room) {
  std::basic_string<To> result(room, To{});
  iconv_t converter = ::iconv_open(to, from);
  if (converter == reinterpret_cast<iconv_t>(-1)) throw std::system_error(errno, std::generic_category(), from);
  char* in = reinterpret_cast<char*>(text.data());
  char* out = reinterpret_cast<char*>(result.data());
  std::size_t in_left = text.size() * sizeof(From);
  std::size_t out_left = room * sizeof(To);
  ::iconv(converter, &in, &in_left, &out, &out_left);
  ::iconv_close(converter);
  if (in_left != 0) return std::nullopt;
  result.resize(room - (out_left / sizeof(To)));
  return result;
}

/// Nothing if the bytes are not text.
std::optional<std::wstring> decode(std::string bytes) {
  const char* encoding = "UTF-8";
  if (bytes.starts_with("\xff\xfe\0\0"sv) || bytes.starts_with("\0\0\xfe\xff"sv)) {
    encoding = "UTF-32";
  } else if (bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff")) {
    encoding = "UTF-16";
  }
  const std::size_t room = bytes.size();
  std::optional<std::wstring> text = convert<wchar_t>(std::move(bytes), encoding, "WCHAR_T", room);
  if (text && text->find(L'\0') != std::wstring::npos) return std::nullopt;
  return text;
}

/// The words of `text`, each followed by a space.
std::string words_of(const std::wstring& text) {
  std::wstring words;
  std::size_t length = 0;
  for (const wchar_t character : text) {
    const bool is_accent = length > 0 && character >= 0x300 && character < 0x370;
    if (std::iswalnum(character) != 0 || is_accent) {
      if (length++ < max_word_length) words += static_cast<wchar_t>(std::towlower(character));
    } else if (std::exchange(length, 0) > 0) {
      words += L' ';
    }
  }
  if (length > 0) words += L' ';
  const std::size_t room = words.size() * 4;
  return convert<char>(std::move(words), "WCHAR_T", "UTF-8", room).value();
}

/// Cuts whole files into passages, which are shorter if there is little text.
Passages cut(const Passages& files) {
  std::size_t total = 0;
  for (const auto& [name, words] : files) total += std::ranges::count(words, ' ');
  const std::size_t passage_words = std::clamp<std::size_t>(total / 64, 1, max_passage_words);

  Passages passages;
  for (const auto& [name, words] : files) {
    for (std::size_t begin = 0, end = 0; begin < words.size(); begin = end) {
      for (std::size_t taken = 0; taken < passage_words && end < words.size(); ++taken) end = words.find(' ', end) + 1;
      passages.emplace_back(name, words.substr(begin, end - begin));
    }
  }
  return passages;
}

}  // namespace

Passages read_passages(const std::vector<std::string>& paths) {
  if (std::setlocale(LC_CTYPE, "C.UTF-8") == nullptr) throw std::runtime_error("the locale C.UTF-8 is not installed");
  Passages files;
  for (const fs::path& path : find_files(paths)) {
    if (const std::optional<std::wstring> text = decode(read_file(path))) {
      files.emplace_back(path.string(), words_of(*text));
    } else {
      std::fprintf(stderr, "modstore-demo: skipping '%s': it is not text in UTF-8, or UTF-16 with a byte-order mark\n",
                   printable(path.string()).c_str());
    }
  }
  return cut(files);
}

std::string printable(std::string_view text) {
  std::string shown;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const auto byte = static_cast<unsigned char>(text[at]);
    const bool is_c1 = byte == 0xc2 && at + 1 < text.size() && static_cast<unsigned char>(text[at + 1]) < 0xa0;
    shown += byte < 0x20 || byte == 0x7f || is_c1 ? '?' : text[at];
    if (is_c1) ++at;
  }
  return shown;
}

}  // namespace demo
