#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <utility>
#include <vector>

namespace bench {

/// A directed graph in memory, with its nodes numbered from 0.
class Graph {
 public:
  using Node = std::uint32_t;
  using Edge = std::pair<Node, Node>;

  /// `ids` holds what the input calls each node, in ascending order.
  Graph(std::vector<std::uint64_t> ids, const std::vector<Edge>& edges, const std::string& origin);

  /// Reads a Matrix Market coordinate file, or else lines of two node ids. Only nodes that have an edge count.
  /// Throws an error that names the line if the file is malformed.
  static Graph read(const std::string& path, bool undirected);
  /// A random graph with skewed degrees, `scale` times the size of the paper's. The same scale gives the same graph.
  static Graph generate(double scale);

  [[nodiscard]] std::size_t size() const { return ids_.size(); }
  [[nodiscard]] std::span<const Node> neighbours(Node node) const {
    return {targets_.data() + starts_[node], targets_.data() + starts_[node + 1]};
  }
  [[nodiscard]] std::uint64_t id_of(Node node) const { return ids_[node]; }
  /// Throws if there is no such node.
  [[nodiscard]] Node node_with(std::uint64_t id) const;
  /// The first of the nodes with the most outgoing edges.
  [[nodiscard]] Node busiest() const;
  /// Tells graphs apart.
  [[nodiscard]] std::uint64_t fingerprint() const;
  [[nodiscard]] const std::string& description() const { return description_; }

 private:
  std::vector<std::uint64_t> ids_;
  std::vector<std::size_t> starts_;
  std::vector<Node> targets_;
  std::string description_;
};

}  // namespace bench
