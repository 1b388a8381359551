// modstore against itself at ten times the entries: operations, memory, checking, and restarting after a kill.

#include <map>

#include "analysis/workloads.hpp"
#include "harness/data.hpp"
#include "harness/process.hpp"
#include "harness/system.hpp"
#include "harness/timing.hpp"
#include "sharing/workloads.hpp"

import modstore;

namespace bench {
namespace {

constexpr const char* large = "large";
constexpr const char* small = "small";
constexpr double heap_limit = 0.05;

struct PoolFile {
  std::string label;
  std::string path;
  std::uint64_t entries;
};
using Pair = std::array<PoolFile, 2>;

struct OpenPool {
  OpenPool(const std::string& path, modstore::Medium medium)
      : engine(modstore::Engine::open(path, {.medium = medium})),
        map(engine.map<std::string, std::string>("map")),
        vector(engine.vector<std::uint64_t>("vector")) {}

  void load(std::uint64_t entries) {
    constexpr std::uint64_t batch = 250'000;
    for (std::uint64_t first = 0; first < entries; first += batch) {
      engine.update([&](modstore::Transaction& transaction) {
        const auto map_shadow = transaction[map];
        const auto vector_shadow = transaction[vector];
        for (std::uint64_t i = first; i < std::min(first + batch, entries); ++i) {
          map_shadow.insert(Key(i), value_of(i));
          vector_shadow.push_back(i);
        }
      });
    }
  }

  void overwrite(std::uint64_t entries) {
    const std::uint64_t index = random.below(entries);
    expect(!map.insert_or_assign(Key(index), value_of(index, random.below(1 << 16))), "a stored key is found");
  }

  modstore::Engine engine;
  modstore::Map<std::string, std::string> map;
  modstore::Vector<std::uint64_t> vector;
  Random random{static_cast<std::uint64_t>(engine.snapshot().version())};
};

Row race(std::string name, std::string unit, const Pair& files, unsigned rounds,
         const std::function<double(const PoolFile&)>& sample) {
  const auto contender = [&](const PoolFile& file) { return Contender{file.label, [&] { return sample(file); }}; };
  return {std::move(name), std::move(unit), interleave({contender(files[0]), contender(files[1])}, rounds)};
}

void measure_operations(const Pair& files, const Settings& settings, Report& report) {
  std::map<std::string, OpenPool> pools;
  for (const PoolFile& file : files) {
    OpenPool& pool = pools.try_emplace(file.label, file.path, modstore::Medium::pmem).first->second;
    pool.load(file.entries);
    // A node's checksum is verified on its first use. This takes that out of the timings at both sizes.
    const modstore::Snapshot snapshot = pool.engine.snapshot();
    const auto count = [](const auto& view) {
      return static_cast<std::uint64_t>(std::distance(view.begin(), view.end()));
    };
    expect(count(snapshot[pool.map]) == file.entries && count(snapshot[pool.vector]) == file.entries, "all was loaded");
  }
  const auto measure = [&](const char* name, const auto& operation) {
    report.add(race(name, "ns/op", files, settings.rounds, [&](const PoolFile& file) {
                 OpenPool& pool = pools.at(file.label);
                 return time_each(settings.operations, [&] { operation(pool, file.entries); });
               }).cost(large, small, 1.6));
  };
  measure("map lookup", [](OpenPool& pool, std::uint64_t entries) {
    expect(pool.map.get(Key(pool.random.below(entries))).has_value(), "a stored key is found");
  });
  measure("map overwrite", [](OpenPool& pool, std::uint64_t entries) { pool.overwrite(entries); });
  measure("map insert", [](OpenPool& pool, std::uint64_t) {
    const Entry entry = new_entry(pool.map.size());
    expect(pool.map.insert(entry.key, entry.value), "a new key is added");
  });
  measure("vector update", [](OpenPool& pool, std::uint64_t entries) {
    pool.vector.set(pool.random.below(entries), pool.random.below(entries));
  });
}

using Peaks = std::map<std::string, std::uint64_t>;

void add_heap_row(const std::string& name, const Pair& files, const Peaks& peaks, Report& report) {
  Row row{name, "MiB"};
  for (const PoolFile& file : files) {
    row.figures.push_back({file.label, static_cast<double>(peaks.at(file.label)) / (1 << 20)});
  }
  const double share = static_cast<double>(peaks.at(large)) / static_cast<double>(size_on_disk(files[0].path));
  row.ratios.push_back({"the large pool's size", share, heap_limit, Ratio::Bound::at_most});
  report.add(row);
}

void measure_fsck(const Pair& files, unsigned rounds, Report& report) {
  const std::optional<std::string> program = find_program("modstore");
  if (!program) return report.note("skipped", "fsck, because the modstore program is neither here nor on the PATH");
  Peaks peaks;
  report.add(race("fsck", "ns/entry", files, rounds, [&](const PoolFile& file) {
               return time_all(file.entries, [&] {
                 Process fsck({*program, "fsck", file.path});
                 expect(fsck.wait_watching_memory(peaks[file.label]) == 0, "fsck finds the pool clean");
               });
             }).cost(large, small));
  add_heap_row("fsck's heap", files, peaks, report);
}

/// What a writer tells before it is killed.
struct Life {
  bool followed_a_crash;
  double first_commit;
  double rebuilt;
  std::uint64_t heap;
};

Life run_and_kill(const PoolFile& file, const std::string& medium, std::uint64_t commits) {
  Process writer(child_command("writer", {file.path, medium, std::to_string(file.entries), std::to_string(commits)}));
  const auto next = [&] { return writer.expect_number(); };
  return {next() != 0, next(), next(), static_cast<std::uint64_t>(next())};
}

void measure_restarts(const Pair& files, const std::string& medium, std::uint64_t commits, unsigned rounds,
                      Report& report) {
  Peaks peaks;
  std::map<std::string, std::vector<double>> rebuilds;
  for (const PoolFile& file : files) peaks[file.label] = run_and_kill(file, medium, commits).heap;
  report.add(race("open to first commit after a kill, " + medium, "ms", files, rounds, [&](const PoolFile& file) {
               const Life life = run_and_kill(file, medium, commits);
               expect(life.followed_a_crash, "a pool knows that its writer was killed");
               peaks[file.label] = std::max(peaks[file.label], life.heap);
               rebuilds[file.label].push_back(life.rebuilt / 1e6);
               return life.first_commit / 1e6;
             }).cost(large, small, 2));
  Row rebuilt{"open to free space rebuilt, " + medium, "ms"};
  for (const PoolFile& file : files) {
    rebuilt.figures.push_back({file.label, median(rebuilds[file.label]), rebuilds[file.label]});
  }
  report.add(rebuilt);
  add_heap_row("the engine's heap, " + medium, files, peaks, report);
}

/// Times the commits that follow clearing the map, which are those that reclaim its space.
void measure_reclamation(const Pair& files, const Settings& settings, Report& report) {
  std::vector<Latencies> latencies;
  for (const PoolFile& file : files) {
    modstore::Engine::open(file.path, {.medium = modstore::Medium::pmem, .wait_for_recovery = true}).close();
    OpenPool pool(file.path, modstore::Medium::pmem);
    Latencies& timed = latencies.emplace_back(Latencies{file.label, std::vector<double>(settings.operations + 1)});
    timed.durations[0] = time_each(1, [&] { pool.map.clear(); });
    for (std::uint64_t i = 1; i <= settings.operations; ++i) {
      timed.durations[i] = time_each(1, [&] { pool.vector.set(0, i); });
    }
    expect(pool.map.empty() && pool.vector.at(0) == settings.operations, "the map is cleared and the vector updated");
  }
  add_percentiles(report, "commit after clearing the map", std::move(latencies));
}

}  // namespace

void run_scale(const Settings& settings, Report& report) {
  if (!settings.includes("modstore")) return;
  const auto files_in = [&](const Scratch& scratch) {
    return Pair{
        {{large, scratch.path("large"), 10 * settings.entries}, {small, scratch.path("small"), settings.entries}}};
  };
  const unsigned few_rounds = std::min(settings.rounds, 3U);
  const Scratch in_pmem(settings.pmem_directory);
  const Pair files = files_in(in_pmem);
  report.note("scale", "the small pool holds a map and a vector of " + std::to_string(settings.entries) +
                           " entries each, and the large one ten times as many");
  measure_operations(files, settings, report);
  Row hand_overs{"update after a hand-over", "ns/update",
                 time_hand_overs({{large, files[0].path}, {small, files[1].path}}, settings)};
  report.add(hand_overs.cost(large, small, 1.25));
  measure_fsck(files, few_rounds, report);
  {
    const Scratch on_disk(settings.file_directory);
    const Pair copies = files_in(on_disk);
    for (std::size_t i = 0; i < files.size(); ++i) copy_durably(files[i].path, copies[i].path);
    measure_restarts(copies, "file", settings.share(200), few_rounds, report);
  }
  measure_restarts(files, "pmem", settings.operations, few_rounds, report);
  measure_reclamation(files, settings, report);
}

void write_until_killed(const std::vector<std::string>& arguments) {
  const std::uint64_t entries = std::stoull(arguments.at(2));
  const std::uint64_t baseline = anonymous_memory("self");
  const double start = now();
  OpenPool pool(arguments.at(0), arguments.at(1) == "pmem" ? modstore::Medium::pmem : modstore::Medium::file);
  pool.overwrite(entries);
  const double first_commit = now() - start;
  tell_parent(pool.engine.recovery_report().clean_shutdown ? 0 : 1);
  tell_parent(first_commit);

  std::uint64_t peak = baseline;
  while (pool.engine.recovery_report().rebuilding) {
    pool.overwrite(entries);
    peak = std::max(peak, anonymous_memory("self"));
  }
  tell_parent(now() - start);
  for (std::uint64_t commits = std::stoull(arguments.at(3)); commits > 0; --commits) pool.overwrite(entries);
  tell_parent(static_cast<double>(std::max(peak, anonymous_memory("self")) - baseline));
  while (true) pool.overwrite(entries);
}

}  // namespace bench
