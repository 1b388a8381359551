#include "apps/standalone.hpp"

#include <fstream>
#include <iostream>

#include "apps/bfs.hpp"
#include "apps/vacation.hpp"
#include "harness/system.hpp"
#include "harness/timing.hpp"

namespace bench {
namespace {

std::unique_ptr<Store> open_pool(const AppOptions& options) {
  return open_modstore({.path = options.pool, .force_pmem = options.force_pmem});
}

std::string since(double start) { return std::to_string(static_cast<std::uint64_t>((now() - start) / 1e6)) + " ms"; }

void write_depths(const std::string& path, const Graph& graph, const std::vector<std::uint32_t>& depths) {
  std::ofstream file(path);
  for (Graph::Node node = 0; node < depths.size(); ++node) {
    if (depths[node] != Search::unreached) file << graph.id_of(node) << ' ' << depths[node] << '\n';
  }
  check_system(static_cast<bool>(file.flush()), "cannot write " + path);
}

}  // namespace

void run_vacation_app(const AppOptions& options) {
  const std::unique_ptr<Store> store = open_pool(options);
  Vacation agency(*store, options.relations, options.seed);
  agency.populate();
  std::cout << "serving " << options.tasks << " tasks\n" << std::flush;
  const double start = now();
  for (std::uint64_t task = 0; task < options.tasks; ++task) agency.serve();
  std::cout << "served in " << since(start) << '\n';
  const Vacation::Totals totals = agency.audit();
  std::cout << "audit passed: " << totals.items << " items, " << totals.customers << " customers, "
            << totals.reservations << " reservations\n";
}

void run_bfs_app(const AppOptions& options) {
  const Graph graph =
      options.graph.empty() ? Graph::generate(options.scale) : Graph::read(options.graph, options.undirected);
  const Graph::Node source = options.source ? graph.node_with(*options.source) : graph.busiest();
  const std::unique_ptr<Store> store = open_pool(options);
  Search search(*store, graph, source);
  std::cout << "graph: " << graph.description() << "\nsearching from node " << graph.id_of(source) << ", with "
            << search.visited() << " nodes visited before\n"
            << std::flush;
  const double start = now();
  while (search.step()) {
  }
  std::cout << "visited " << search.visited() << " nodes in " << since(start) << '\n';
  const std::vector<std::uint32_t> depths = search.stored_depths();
  expect(depths == reference_depths(graph, source), "the depths equal those of a search in memory");
  std::cout << "the depths equal those of a search in memory\n";
  if (!options.depths.empty()) write_depths(options.depths, graph, depths);
}

}  // namespace bench
