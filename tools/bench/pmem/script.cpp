#include "pmem/script.hpp"

#include <numeric>

#include "analysis/flush_model.hpp"
#include "harness/system.hpp"
#include "harness/timing.hpp"

namespace bench {
namespace {

/// One store's part in a phase.
struct Part {
  const NamedStore* owner;
  const Phase* phase;
};

/// Times `rounds` slices of `slice` operations each.
Row time_phase(const std::vector<Part>& parts, unsigned rounds, std::uint64_t slice) {
  std::vector<Contender> contenders;
  contenders.reserve(parts.size());
  for (const Part& part : parts) {
    contenders.push_back(
        {part.owner->name, [part, slice] { return time_all(slice, [&] { part.phase->run(slice); }); }});
  }
  const Phase& phase = *parts.front().phase;
  Row row{phase.name, "ns/op", interleave(contenders, rounds)};
  if (phase.kind == Phase::Kind::whole) {
    for (Figure& figure : row.figures) {
      figure.value = std::accumulate(figure.samples.begin(), figure.samples.end(), 0.0) / rounds;
    }
  }
  return row.speedup("libpmemobj", phase.target).speedup("floor");
}

void count_phase(const std::vector<Part>& parts, std::uint64_t operations, Report& report) {
  const Phase& phase = *parts.front().phase;
  Row fences{phase.name, "fences/op"};
  Row lines{phase.name, "lines/op"};
  Row projected{phase.name, "projected ns/op"};
  for (const Part& part : parts) {
    const Traffic traffic = part.owner->store->count_traffic([&] { part.phase->run(operations); });
    const double fences_each = static_cast<double>(traffic.fences) / static_cast<double>(operations);
    const double lines_each = static_cast<double>(traffic.lines) / static_cast<double>(operations);
    fences.figures.push_back({part.owner->name, fences_each});
    lines.figures.push_back({part.owner->name, lines_each});
    projected.figures.push_back({part.owner->name, optane.stall(fences_each, lines_each)});
  }
  if (phase.kind == Phase::Kind::read) return;
  for (const Row& row : {fences, lines, projected}) report.add(row);
}

/// The last part of a timed phase is counted instead of timed.
void run_phase(const std::vector<Part>& parts, const Settings& settings, Report& report) {
  const Phase& phase = *parts.front().phase;
  if (phase.kind == Phase::Kind::untimed) {
    for (const Part& part : parts) part.phase->run(1);
    return;
  }
  const std::uint64_t to_count = phase.operations / (phase.kind == Phase::Kind::whole ? 100 : settings.rounds + 1);
  const std::uint64_t slice = (phase.operations - std::max<std::uint64_t>(to_count, 1)) / settings.rounds;
  if (slice == 0) throw std::runtime_error("'" + phase.name + "' has too few operations to time");
  report.add(time_phase(parts, settings.rounds, slice));
  count_phase(parts, phase.operations - (slice * settings.rounds), report);
}

}  // namespace

std::vector<NamedStore> create_stores(const Scratch& scratch, const Settings& settings, std::uint64_t bytes_per_entry,
                                      bool prefault, bool with_floor) {
  const std::uint64_t size = bytes_per_entry * (settings.entries + Script(settings).operations());
  std::vector<NamedStore> stores;
  for (const auto& [name, open] : {std::pair("modstore", &open_modstore), {"libpmemobj", &create_libpmemobj}}) {
    if (settings.includes(name)) stores.push_back({name, open({scratch.path(name), size, prefault})});
  }
  if (with_floor && settings.includes("floor")) {
    if (auto floor = create_floor({scratch.path("floor"), size, prefault}))
      stores.push_back({"floor", std::move(floor)});
  }
  return stores;
}

void run_script(const PmemWorkload& workload, const Settings& settings, Report& report) {
  const Scratch scratch(settings.pmem_directory);
  const std::vector<NamedStore> stores =
      create_stores(scratch, settings, workload.bytes_per_entry, true, workload.has_floor);
  if (stores.empty()) return;
  std::vector<Script> scripts(stores.size(), Script(settings));
  for (std::size_t i = 0; i < stores.size(); ++i) {
    report.note(stores[i].name + " on pmem", stores[i].store->settings());
    workload.write_script(scripts[i], *stores[i].store, settings);
  }
  for (const auto& [subject, text] : scripts.front().notes()) report.note(subject, text);
  report.note("page faults on pmem", "both pools are faulted in beforehand, to the same size");
  report.note("projected ns/op", "the time in flushes alone that the paper's model of Optane gives for these counts");
  for (std::size_t step = 0; step < scripts.front().phases().size(); ++step) {
    std::vector<Part> parts;
    parts.reserve(stores.size());
    for (std::size_t i = 0; i < stores.size(); ++i) parts.push_back({&stores[i], &scripts[i].phases()[step]});
    run_phase(parts, settings, report);
  }
}

}  // namespace bench
