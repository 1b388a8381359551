// Turns text files into the passages that the demo indexes.
#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace demo {

/// A file's name, and some of its words, each followed by a space.
using Passages = std::vector<std::pair<std::string, std::string>>;

/// Reads files, and the files below directories. A word is a run of letters and digits, in lower case, cut to 100
/// characters. Text is UTF-8, or UTF-16 or UTF-32 with a byte-order mark; any other file is skipped with a note on
/// stderr. Throws if a path cannot be read, or the files hold more than 256 MiB.
Passages read_passages(const std::vector<std::string>& paths);

/// `text` with each control character replaced, so that a terminal shows it as text.
std::string printable(std::string_view text);

}  // namespace demo
