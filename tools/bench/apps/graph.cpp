#include "apps/graph.hpp"

#include <algorithm>
#include <numeric>

#include "harness/data.hpp"

namespace bench {

Graph::Graph(std::vector<std::uint64_t> ids, const std::vector<Edge>& edges, const std::string& origin)
    : ids_(std::move(ids)),
      starts_(ids_.size() + 1),
      targets_(edges.size()),
      description_(origin + ", " + std::to_string(ids_.size()) + " nodes, " + std::to_string(edges.size()) + " edges") {
  for (const Edge& edge : edges) ++starts_[edge.first];
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  for (auto edge = edges.rbegin(); edge != edges.rend(); ++edge) targets_[--starts_[edge->first]] = edge->second;
}

Graph Graph::generate(double scale) {
  std::vector<std::uint64_t> ids(static_cast<std::size_t>(820'000 * scale));
  std::iota(ids.begin(), ids.end(), 0);
  Random random(3);
  const auto skewed = [&] {
    const double fraction = random.fraction();
    return static_cast<Node>(fraction * fraction * static_cast<double>(ids.size()));
  };
  std::vector<Edge> edges(static_cast<std::size_t>(9'840'000 * scale));
  for (Edge& edge : edges) edge = {skewed(), skewed()};
  return {std::move(ids), edges, "generated"};
}

Graph::Node Graph::node_with(std::uint64_t id) const {
  const auto found = std::lower_bound(ids_.begin(), ids_.end(), id);
  if (found == ids_.end() || *found != id) throw std::runtime_error("no edge touches node " + std::to_string(id));
  return static_cast<Node>(found - ids_.begin());
}

Graph::Node Graph::busiest() const {
  Node best = 0;
  for (Node node = 1; node < size(); ++node) {
    if (neighbours(node).size() > neighbours(best).size()) best = node;
  }
  return best;
}

std::uint64_t Graph::fingerprint() const {
  std::uint64_t digest = 0;
  for (const std::size_t start : starts_) digest = scramble(digest + start);
  for (const Node target : targets_) digest = scramble(digest + target);
  return digest;
}

}  // namespace bench
