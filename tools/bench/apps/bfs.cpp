#include "apps/bfs.hpp"

namespace bench {
namespace {

std::uint64_t pack(Graph::Node node, std::uint32_t depth) { return (std::uint64_t{depth} << 32) | node; }
Graph::Node node_of(std::uint64_t packed) { return static_cast<Graph::Node>(packed); }
std::uint32_t depth_of(std::uint64_t packed) { return static_cast<std::uint32_t>(packed >> 32); }

}  // namespace

Search::Search(Store& store, const Graph& graph, Graph::Node source)
    : store_(store),
      graph_(graph),
      frontier_(store.queue("bfs.frontier")),
      visited_(store.vector("bfs.visited", graph.size())),
      discovered_(graph.size()) {
  Vector& subject = store.vector("bfs.subject", 1);
  const std::uint64_t fingerprint = scramble(graph.fingerprint() + source);
  if (subject.size() == 0) {
    store.transact([&] {
      subject.push_back(fingerprint);
      frontier_.push(pack(source, 0));
    });
  }
  if (subject.at(0) != fingerprint) {
    throw std::runtime_error("the pool holds a search of another graph or from another source; use a new pool");
  }
  frontier_.for_each([&](std::uint64_t packed) { discovered_.at(node_of(packed)) = true; });
  for (std::uint64_t i = visited_.size(); i > 0; --i) discovered_.at(node_of(visited_.at(i - 1))) = true;
}

bool Search::step() {
  std::optional<std::uint64_t> next;
  store_.transact([&] {
    next = frontier_.pop();
    if (!next) return;
    visited_.push_back(*next);
    for (const Graph::Node neighbour : graph_.neighbours(node_of(*next))) {
      if (discovered_[neighbour]) continue;
      discovered_[neighbour] = true;
      frontier_.push(pack(neighbour, depth_of(*next) + 1));
    }
  });
  return next.has_value();
}

std::vector<std::uint32_t> Search::stored_depths() const {
  std::vector<std::uint32_t> depths(graph_.size(), unreached);
  for (std::uint64_t i = visited_.size(); i > 0; --i) {
    const std::uint64_t packed = visited_.at(i - 1);
    expect(depths.at(node_of(packed)) == unreached, "no node is visited twice");
    depths[node_of(packed)] = depth_of(packed);
  }
  return depths;
}

std::vector<std::uint32_t> reference_depths(const Graph& graph, Graph::Node source) {
  std::vector<std::uint32_t> depths(graph.size(), Search::unreached);
  depths[source] = 0;
  std::vector<Graph::Node> found{source};
  for (std::size_t next = 0; next < found.size(); ++next) {
    const Graph::Node node = found[next];
    for (const Graph::Node neighbour : graph.neighbours(node)) {
      if (depths[neighbour] != Search::unreached) continue;
      depths[neighbour] = depths[node] + 1;
      found.push_back(neighbour);
    }
  }
  return depths;
}

}  // namespace bench
