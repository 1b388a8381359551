// Reads Matrix Market coordinate files and edge lists.

#include <algorithm>
#include <cctype>
#include <charconv>
#include <fstream>
#include <limits>
#include <optional>
#include <stdexcept>

#include "apps/graph.hpp"
#include "harness/system.hpp"

namespace bench {
namespace {

using Link = std::pair<std::uint64_t, std::uint64_t>;

class Lines {
 public:
  explicit Lines(const std::string& path) : path_(path), file_(path) {
    check_system(file_.is_open(), "cannot open " + path);
  }

  /// Moves to the next line. False at the end.
  bool next() {
    ++number_;
    file_.getline(buffer_.data(), std::ssize(buffer_));
    check_system(!file_.bad(), "cannot read " + path_);
    if (file_.fail() && !file_.eof()) fail("the line is longer than 64 KiB");
    rest_ = {buffer_.data(), static_cast<std::size_t>(file_.gcount()) - (file_.eof() ? 0 : 1)};
    skip_blanks();
    return !file_.fail();
  }
  /// Moves on until a line is neither blank nor a comment. False if none is left.
  bool skip_comments() {
    while (rest_.empty() || rest_[0] == '%' || rest_[0] == '#') {
      if (!next()) return false;
    }
    return true;
  }
  bool next_data() { return next() && skip_comments(); }

  [[nodiscard]] std::string_view rest() const { return rest_; }

  std::string lower_case_word() {
    std::string text(word());
    for (char& letter : text) letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
    return text;
  }
  std::uint64_t number(const char* what) {
    const std::string_view text = word();
    std::uint64_t value = 0;
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
    if (error != std::errc() || end != text.data() + text.size()) {
      fail(std::string("expected ") + what + ": a whole number from 0 to 2^64 - 1");
    }
    return value;
  }
  /// Anything after the two ids, such as a weight, is ignored.
  Link link() { return {number("a node id"), number("a second node id")}; }

  [[noreturn]] void fail(const std::string& why) const {
    throw std::runtime_error(path_ + ':' + std::to_string(number_) + ": " + why);
  }

 private:
  static constexpr std::string_view blanks = " \t\r,";

  void skip_blanks() { rest_.remove_prefix(std::min(rest_.find_first_not_of(blanks), rest_.size())); }
  std::string_view word() {
    const std::string_view taken = rest_.substr(0, rest_.find_first_of(blanks));
    rest_.remove_prefix(taken.size());
    skip_blanks();
    return taken;
  }

  std::string path_;
  std::ifstream file_;
  std::string buffer_ = std::string((64 << 10) + 1, '\0');
  std::string_view rest_;
  std::uint64_t number_ = 0;
};

/// Reads the banner. True if the matrix gives only one of each pair of mirrored entries.
bool read_banner(Lines& lines) {
  lines.lower_case_word();
  if (lines.lower_case_word() != "matrix" || lines.lower_case_word() != "coordinate") {
    lines.fail("only a 'matrix coordinate' file describes a graph");
  }
  lines.lower_case_word();
  const std::string symmetry = lines.lower_case_word();
  if (symmetry == "symmetric" || symmetry == "skew-symmetric" || symmetry == "hermitian") return true;
  if (symmetry != "general") lines.fail("expected general, symmetric, skew-symmetric or hermitian");
  return false;
}

std::vector<Link> read_entries(Lines& lines) {
  if (!lines.next_data()) lines.fail("the line with the matrix's size is missing");
  const std::uint64_t rows = lines.number("the number of rows");
  if (lines.number("the number of columns") != rows) lines.fail("a graph's matrix is square, and this is not");
  const std::uint64_t entries = lines.number("the number of entries");
  std::vector<Link> links;
  while (lines.next_data()) {
    if (links.size() == entries) lines.fail("more entries than the " + std::to_string(entries) + " declared");
    const auto [row, column] = links.emplace_back(lines.link());
    if (std::min(row, column) == 0 || std::max(row, column) > rows) {
      lines.fail("an index is outside 1 to " + std::to_string(rows));
    }
  }
  if (links.size() != entries) {
    lines.fail("the file ends after " + std::to_string(links.size()) + " of " + std::to_string(entries) + " entries");
  }
  return links;
}

std::vector<Link> read_edge_list(Lines& lines) {
  std::vector<Link> links;
  for (bool more = lines.skip_comments(); more; more = lines.next_data()) links.push_back(lines.link());
  return links;
}

std::vector<std::uint64_t> ids_in(const std::vector<Link>& links) {
  std::vector<std::uint64_t> ids;
  ids.reserve(2 * links.size());
  for (const auto& [from, to] : links) ids.insert(ids.end(), {from, to});
  std::sort(ids.begin(), ids.end());
  return {ids.begin(), std::unique(ids.begin(), ids.end())};
}

}  // namespace

Graph Graph::read(const std::string& path, bool undirected) {
  Lines lines(path);
  const bool is_matrix = lines.next() && lines.rest().starts_with("%%MatrixMarket");
  if (is_matrix && read_banner(lines)) undirected = true;
  const std::vector<Link> links = is_matrix ? read_entries(lines) : read_edge_list(lines);
  if (links.empty()) throw std::runtime_error(path + ": the graph has no edges");
  std::vector<std::uint64_t> ids = ids_in(links);
  if (ids.size() >= std::numeric_limits<Node>::max()) throw std::runtime_error(path + ": more than 2^32 - 2 nodes");

  const auto node = [&](std::uint64_t id) {
    return static_cast<Node>(std::lower_bound(ids.begin(), ids.end(), id) - ids.begin());
  };
  std::vector<Edge> edges;
  for (const auto& [from, to] : links) {
    const Edge edge = edges.emplace_back(node(from), node(to));
    if (undirected && from != to) edges.emplace_back(edge.second, edge.first);
  }
  return {std::move(ids), edges, path};
}

}  // namespace bench
