// The paper's space table: what doubling a container costs, and what one update does.

#include "analysis/workloads.hpp"
#include "harness/system.hpp"
#include "pmem/script.hpp"

namespace bench {
namespace {

/// Adds element number `i` to a container.
using Append = std::function<void(std::uint64_t i)>;

Append appender(Map* map) {
  if (map == nullptr) return {};
  return [map](std::uint64_t i) { map->put(Key(i), value_of(i)); };
}
Append appender(Set& set) {
  return [&set](std::uint64_t i) { set.insert(Key(i)); };
}
Append appender(List& list) {
  return [&list](std::uint64_t i) { list.push(i); };
}
Append appender(Vector& vector) {
  return [&vector](std::uint64_t i) { vector.push_back(i); };
}

struct Subject {
  const char* name;
  /// Empty if the store has no such container.
  Append (*create)(Store&, std::uint64_t capacity);
  std::optional<double> paper;
};

constexpr std::array<Subject, 6> subjects{{
    {"map", [](Store& store, std::uint64_t size) { return appender(&store.map("it", size)); }, 1.87},
    {"set", [](Store& store, std::uint64_t size) { return appender(store.set("it", size)); }, 2.08},
    {"stack", [](Store& store, std::uint64_t) { return appender(store.stack("it")); }, 2.25},
    {"queue", [](Store& store, std::uint64_t) { return appender(store.queue("it")); }, 1.67},
    {"vector", [](Store& store, std::uint64_t size) { return appender(store.vector("it", size)); }, 131},
    {"ordered map", [](Store& store, std::uint64_t) { return appender(store.ordered_map("it")); }},
}};

void measure(const Subject& subject, const Settings& settings, Report& report) {
  constexpr std::uint64_t samples = 50;
  const std::uint64_t entries = settings.entries;
  Row size{subject.name, "bytes/entry"};
  Row doubling{subject.name, "growth on doubling"};
  Row update{subject.name, "ppm written by one update"};
  const Scratch scratch(settings.pmem_directory);
  for (const auto& [name, store] : create_stores(scratch, settings, 192, false)) {
    const Append append = subject.create(*store, entries);
    if (!append) continue;
    in_batches(*store, entries, append, 10'000);
    const auto before = static_cast<double>(store->live_bytes());
    const Traffic traffic = store->count_traffic([&] {
      for (std::uint64_t i = 0; i < samples; ++i) append(entries + i);
    });
    in_batches(*store, entries - samples, [&](std::uint64_t i) { append(entries + samples + i); }, 10'000);
    size.figures.push_back({name, before / static_cast<double>(entries)});
    doubling.figures.push_back({name, static_cast<double>(store->live_bytes()) / before});
    update.figures.push_back({name, 1e6 * 64 * static_cast<double>(traffic.lines) / samples / before});
  }
  if (const Figure* ours = doubling.find("modstore")) {
    doubling.ratios.push_back({"the space", ours->value, 2.1, Ratio::Bound::at_most});
  }
  if (subject.paper) doubling.figures.push_back({"the paper's MOD", *subject.paper});
  for (const Row& row : {size, doubling, update}) report.add(row);
}

}  // namespace

void run_space(const Settings& settings, Report& report) {
  report.note("space", "reachable nodes or objects, without free space");
  for (const Subject& subject : subjects) measure(subject, settings, report);
}

}  // namespace bench
