// The order in which a dump gives the elements of each kind of container.

module;
#include <algorithm>
#include <functional>
#include <string>
#include <tuple>
#include <vector>

export module modstore.cli.dump_order;

export import modstore.cli.pool;

namespace modstore::cli {

using Element = std::pair<std::string_view, std::string_view>;
using Visit = std::function<void(std::string_view key, std::string_view value)>;

/// The order of a hash table differs from pool to pool. Up to this size one is sorted, so that equal contents give
/// equal dumps; that takes 32 bytes of memory an element.
constexpr std::size_t max_sorted_size = std::size_t{1} << 20;

template <class View, class Item>
Element element_of(const Item& item) {
  if constexpr (View::kind == Kind::map || View::kind == Kind::ordered_map) {
    return item;
  } else {
    return View::kind == Kind::set ? Element(item, {}) : Element({}, item);
  }
}

template <class View>
void visit_sorted(const View& view, const Visit& visit) {
  std::vector<Element> elements;
  elements.reserve(view.size());
  for (const auto item : view) elements.push_back(element_of<View>(item));
  std::sort(elements.begin(), elements.end());
  for (const auto& [key, value] : elements) visit(key, value);
}

/// A stack iterates from the top only, so it is read in stretches, the lowest first.
void visit_from_bottom(const Stack<std::string>::View& stack, const Visit& visit) {
  constexpr std::size_t stretch = 16384;
  std::vector<Stack<std::string>::View::iterator> starts;
  const auto end = stack.end();
  std::size_t depth = 0;
  for (auto at = stack.begin(); at != end; ++at) {
    if (depth++ % stretch == 0) starts.push_back(at);
  }
  std::vector<std::string_view> values;
  for (; !starts.empty(); starts.pop_back()) {
    for (auto& at = starts.back(); at != end && values.size() < stretch; ++at) values.push_back(*at);
    for (; !values.empty(); values.pop_back()) visit({}, values.back());
  }
}

/// Visits the elements in an order that rebuilds the container.
export void for_each_element(const Snapshot& version, const ContainerInfo& container, const Visit& visit) {
  with_raw_type(container.kind, [&]<class H>() {
    const auto view = version.find<H>(container.name, container.types).value();
    if constexpr (H::kind == Kind::stack) {
      visit_from_bottom(view, visit);
    } else {
      if constexpr (H::kind == Kind::map || H::kind == Kind::set) {
        if (view.size() <= max_sorted_size) return visit_sorted(view, visit);
      }
      for (const auto item : view) std::apply(visit, element_of<H>(item));
    }
  });
}

}  // namespace modstore::cli
