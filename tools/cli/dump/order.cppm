// The order in which a dump gives the elements of each kind of container.

module;
#include <algorithm>
#include <functional>
#include <string>
#include <utility>
#include <vector>

export module modstore.cli.dump_order;

export import modstore.cli.pool;

namespace modstore::cli {

using Element = std::pair<std::string_view, std::string_view>;
using Visit = std::function<void(std::string_view key, std::string_view value)>;

/// The order of a hash table differs from pool to pool. Up to this size one is sorted, so that equal contents give
/// equal dumps; that takes 32 bytes of memory an element.
constexpr std::size_t max_sorted_size = std::size_t{1} << 20;

void visit_sorted(const RawContainer& view, const Visit& visit) {
  std::vector<Element> elements;
  elements.reserve(view.size());
  for (RawCursor at = view.first(); at.valid(); at.next()) elements.emplace_back(at.key(), at.value());
  std::sort(elements.begin(), elements.end());
  for (const auto& [key, value] : elements) visit(key, value);
}

/// A stack iterates from the top only, so it is read in stretches, the lowest first.
void visit_from_bottom(const RawContainer& stack, const Visit& visit) {
  constexpr std::size_t stretch = 16384;
  std::vector<RawCursor> starts;
  std::size_t depth = 0;
  for (RawCursor at = stack.first(); at.valid(); at.next()) {
    if (depth++ % stretch == 0) starts.push_back(at);
  }
  std::vector<std::string_view> values;
  for (; !starts.empty(); starts.pop_back()) {
    for (RawCursor& at = starts.back(); at.valid() && values.size() < stretch; at.next()) {
      values.push_back(at.value());
    }
    for (; !values.empty(); values.pop_back()) visit({}, values.back());
  }
}

/// Visits the elements in an order that rebuilds the container.
export void for_each_element(const Snapshot& version, const ContainerInfo& container, const Visit& visit) {
  const RawContainer view = version.find_raw(container.name).value();
  const bool is_hashed = container.kind == Kind::map || container.kind == Kind::set;
  if (container.kind == Kind::stack) return visit_from_bottom(view, visit);
  if (is_hashed && container.size <= max_sorted_size) return visit_sorted(view, visit);
  for (RawCursor at = view.first(); at.valid(); at.next()) visit(at.key(), at.value());
}

}  // namespace modstore::cli
