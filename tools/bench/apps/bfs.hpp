#pragma once

#include "apps/graph.hpp"
#include "pmem/store.hpp"

namespace bench {

/// A breadth-first search that a crash does not set back. The graph stays in memory. The frontier is a durable queue,
/// and each node that leaves it is appended, with its depth, to a durable vector in the same transaction.
class Search {
 public:
  static constexpr std::uint32_t unreached = ~std::uint32_t{0};

  /// Starts the search, or resumes the one in `store`. Throws if that has another graph or source.
  Search(Store& store, const Graph& graph, Graph::Node source);

  /// Visits one node, in one transaction. False if none was left.
  bool step();

  [[nodiscard]] std::uint64_t visited() const { return visited_.size(); }
  /// The depth of each node that the store records as visited.
  [[nodiscard]] std::vector<std::uint32_t> stored_depths() const;

 private:
  Store& store_;
  const Graph& graph_;
  List& frontier_;
  Vector& visited_;
  std::vector<bool> discovered_;
};

/// The depth of each node, by a plain search in memory.
std::vector<std::uint32_t> reference_depths(const Graph& graph, Graph::Node source);

}  // namespace bench
