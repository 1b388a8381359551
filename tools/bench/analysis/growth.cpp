// The latency of single commits on pmem, from an empty pool that has not been faulted in.

#include "analysis/workloads.hpp"
#include "harness/system.hpp"
#include "harness/timing.hpp"
#include "pmem/script.hpp"

void bench::run_growth(const Settings& settings, Report& report) {
  const Scratch scratch(settings.pmem_directory);
  const std::vector<NamedStore> stores = create_stores(scratch, settings, 128, false);
  report.note("page faults while growing", "neither pool is faulted in beforehand");
  const std::uint64_t count = settings.entries / settings.rounds;
  std::vector<Map*> maps;
  std::vector<Committer> committers;
  for (const NamedStore& each : stores) {
    Map* const map = maps.emplace_back(&each.store->map("map", settings.entries));
    committers.push_back({each.name, [map, next = std::uint64_t{0}]() mutable {
                            const Entry entry = new_entry(next++);
                            map->put(entry.key, entry.value);
                          }});
  }
  std::vector<Latencies> latencies;
  report.add(
      Row{"map insert", "ns/op", time_singly(committers, settings.rounds, count, latencies)}.speedup("libpmemobj"));
  add_percentiles(report, "commit", std::move(latencies));
  for (Map* const map : maps) expect(map->size() == count * settings.rounds, "every inserted key is there");
}
