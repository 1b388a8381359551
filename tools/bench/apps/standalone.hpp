// vacation and bfs as programs of their own, on a pool that stays.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

namespace bench {

struct AppOptions {
  std::string pool;
  bool force_pmem = false;

  std::uint64_t relations = 10'000;
  std::uint64_t tasks = 10'000;
  std::uint64_t seed = 1;

  /// Empty for a generated graph.
  std::string graph;
  double scale = 1;
  bool undirected = false;
  std::optional<std::uint64_t> source;
  /// A file to list each reached node's depth in; empty for none.
  std::string depths;
};

void run_vacation_app(const AppOptions& options);
void run_bfs_app(const AppOptions& options);

}  // namespace bench
