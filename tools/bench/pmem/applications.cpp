// The paper's three applications, as workloads.

#include <algorithm>

#include "apps/bfs.hpp"
#include "apps/vacation.hpp"
#include "pmem/memcached.hpp"
#include "pmem/script.hpp"

namespace bench {
namespace {

constexpr double target = 1.56;

void bfs_script(Script& script, Store& store, const Settings& settings) {
  const auto graph =
      std::make_shared<Graph>(settings.graph.empty() ? Graph::generate(static_cast<double>(settings.entries) / 1e6)
                                                     : Graph::read(settings.graph, false));
  if (graph->size() > settings.entries) {
    throw std::runtime_error("the pools are sized by --entries; make it at least " + std::to_string(graph->size()));
  }
  script.describe("graph", graph->description());
  const Graph::Node source = graph->busiest();
  const std::vector<std::uint32_t> depths = reference_depths(*graph, source);
  const auto search = std::make_shared<Search>(store, *graph, source);
  const std::uint64_t reachable = depths.size() - std::count(depths.begin(), depths.end(), Search::unreached);
  script.timed(Phase::Kind::whole, "visit a node", reachable, target,
               [search, graph](std::uint64_t) { expect(search->step(), "the search reaches every reachable node"); });
  script.untimed([search, depths] {
    expect(!search->step() && search->stored_depths() == depths, "the depths equal those of a search in memory");
  });
}

void vacation_script(Script& script, Store& store, const Settings& settings) {
  const auto agency = std::make_shared<Vacation>(store, settings.entries / 4, 1);
  script.untimed([agency] { agency->populate(); });
  script.update("task", target, [agency](std::uint64_t) { agency->serve(); });
  script.untimed([agency] { agency->audit(); });
}

}  // namespace

std::vector<PmemWorkload> application_workloads() {
  return {
      {"bfs", "breadth-first search with a durable queue", 24, bfs_script, "visit a node"},
      {"vacation", "a travel agency whose four maps change together", 96, vacation_script, "task"},
      {"memcached", "the server's store: 16-byte keys, 512-byte values, 95% sets", 680, memcached_script, "request"},
  };
}

}  // namespace bench
