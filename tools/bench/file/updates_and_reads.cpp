// Loading, reading and updating 8-byte keys with 32-byte values, in fresh, aged and growing files.

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

#include "file/field.hpp"
#include "file/records.hpp"
#include "file/workloads.hpp"

namespace bench {
namespace {

constexpr unsigned group_size = 256;
constexpr std::string_view floor_label = "one synced page";

Source overwrites_of(Entrant& entrant) {
  return source_of([&entrant] { return entrant.overwrites.next(); });
}

/// The least that a durable commit can cost: overwriting one page and syncing it.
class SyncedPage {
 public:
  explicit SyncedPage(const Settings& settings)
      : scratch_(settings.file_directory), file_(scratch_.path("page"), O_WRONLY | O_CREAT) {
    commit();
  }

  void commit() {
    ++page_[0];
    check_system(::pwrite(file_, page_.data(), page_.size(), 0) == std::ssize(page_) && ::fdatasync(file_) == 0,
                 "cannot write and sync a page");
  }

 private:
  Scratch scratch_;
  Descriptor file_;
  std::array<unsigned char, 4096> page_{};
};

/// Times single commits beside the floor. Returns their mean, and leaves every duration in `latencies`.
Row time_commits(std::string name, Field& field, const Settings& settings, std::vector<Latencies>& latencies,
                 const std::function<void(Entrant&)>& commit) {
  SyncedPage page(settings);
  std::vector<Committer> committers;
  for (Entrant& entrant : field) committers.push_back({entrant.label, [&] { commit(entrant); }});
  committers.push_back({std::string(floor_label), [&] { page.commit(); }});
  return {std::move(name), "ns/op", time_singly(committers, settings.rounds, settings.share(25), latencies)};
}

void measure_updates(Field& field, const Settings& settings, bool aged, Report& report) {
  std::vector<Latencies> latencies;
  report.add(time_commits("one update a commit", field, settings, latencies,
                          [](Entrant& entrant) {
                            const Entry entry = entrant.overwrites.next();
                            entrant.database->put(entry.key, entry.value);
                          })
                 .speedup(floor_label, 0.8)
                 .speedup("LMDB", 1.3)
                 .speedup("RocksDB")
                 .speedup("SQLite"));
  add_percentiles(report, "commit", std::move(latencies));

  const std::uint64_t count = group_size * settings.share(1000);
  const auto target = [aged](double ratio) { return aged ? std::optional(ratio) : std::nullopt; };
  Row grouped = field.race("256 updates a commit", [&](Entrant& entrant) {
    return time_all(count, [&] { entrant.database->put_grouped(group_size, count, overwrites_of(entrant)); });
  });
  report.add(grouped.speedup("LMDB", target(8)).speedup("RocksDB").speedup("SQLite", target(8)));
}

/// Long enough for RocksDB to fill its memtables and compact them. Each store's time ends when it has nothing left to
/// do.
void measure_sustained_updates(Field& field, const Settings& settings, Report& report) {
  const std::uint64_t count = 100 * settings.operations;
  Row row{"256 updates a commit, sustained", "ns/op"};
  for (Entrant& entrant : field) {
    if (entrant.label != "modstore" && entrant.label != "RocksDB") continue;
    row.figures.push_back({entrant.label, time_all(count, [&] {
                             entrant.database->put_grouped(group_size, count, overwrites_of(entrant));
                             entrant.database->settle();
                           })});
  }
  report.add(row.speedup("RocksDB", 1.3));
}

void look_up(Database& database, Random& random, std::uint64_t entries, std::uint64_t count) {
  for (; count > 0; --count) {
    const std::optional<std::string_view> value = database.get(Key(random.below(entries)));
    expect(value && object_from<std::array<std::uint64_t, 4>>(*value)[0] != 0, "a stored key is found");
  }
}

void measure_lookups(Field& field, const Settings& settings, Report& report) {
  const std::uint64_t count = 4 * settings.operations;
  Row row = field.race("lookup", [&](Entrant& entrant) {
    Database& database = *entrant.database;
    return time_all(count, [&] { database.read([&] { look_up(database, entrant.random, settings.entries, count); }); });
  });
  report.add(row.speedup("LMDB", 3.5).speedup("LMDB", 1, ordered_label));
}

void measure_scans(Field& field, const Settings& settings, Report& report) {
  std::vector<Scanned> results;
  const auto whole = [&](Entrant& entrant) {
    Database& database = *entrant.database;
    return time_all(settings.entries, [&] {
      database.read([&] { results.push_back(database.scan(bytes_of(std::uint64_t{0}), settings.entries + 1)); });
    });
  };
  report.add(field.race("scan all, an entry", whole, true).speedup("LMDB", 1, ordered_label));
  for (const Scanned& result : results) {
    expect(result.count == settings.entries && result == results.front(), "every store scans the same entries");
  }

  const auto short_scans = [&](Entrant& entrant) {
    double time = 0;
    entrant.database->read([&] {
      time = time_each(settings.share(4), [&] { entrant.scan(Key(entrant.random.below(settings.entries)), 100); });
    });
    return time;
  };
  report.add(field.race("seek and scan 100", short_scans, true).speedup("LMDB", 1, ordered_label));
  field.compare_scans();
}

void measure_threads(Entrant& entrant, const Settings& settings, Report& report) {
  const std::uint64_t each = 16 * settings.operations;
  const auto sample = [&](unsigned threads) {
    const std::uint64_t seed = entrant.random.below(1 << 30);
    return time_all(threads * each, [&] {
      on_threads(threads, [&](std::size_t thread) {
        Random random(seed + thread);
        look_up(*entrant.database, random, settings.entries, each);
      });
    });
  };
  Row row{"modstore lookups by threads", "ns/lookup"};
  entrant.database->read([&] {
    row.figures =
        interleave({{"two threads", [&] { return sample(2); }}, {"one", [&] { return sample(1); }}}, settings.rounds);
  });
  report.add(row.speedup("one", 1.8, "two threads"));
}

void run_files(const Settings& settings, Report& report, bool aged) {
  Field field(settings, report);
  report.note("page faults on files", "every store reads all its entries once before anything is timed");
  field.in_parallel([&](Entrant& entrant) {
    entrant.load(settings.entries);
    if (aged) entrant.database->age(group_size, 2 * settings.entries, overwrites_of(entrant));
    entrant.database->settle();
    verify(*entrant.database, entrant.overwrites);
  });
  Row space{"files' size", "bytes/entry"};
  for (const Entrant& entrant : field) {
    const std::uint64_t size = size_on_disk(entrant.scratch.path(""));
    space.figures.push_back({entrant.label, static_cast<double>(size) / static_cast<double>(settings.entries)});
  }
  report.add(space.cost("modstore", "LMDB", aged ? 1.5 : 1));
  measure_lookups(field, settings, report);
  measure_scans(field, settings, report);
  if (!aged && settings.includes("modstore")) measure_threads(*field.begin(), settings, report);
  measure_updates(field, settings, aged, report);
  if (aged) measure_sustained_updates(field, settings, report);
  field.in_parallel([](Entrant& entrant) { verify(*entrant.database, entrant.overwrites); });
}

}  // namespace

void run_bulk_load(const Settings& settings, Report& report) {
  std::vector<Contender> contenders;
  for (const DatabaseKind& kind : database_kinds) {
    if (!settings.includes(kind.store)) continue;
    const auto sample = [&, verified = false]() mutable {
      Entrant entrant(kind, settings);
      report.note(entrant.label, entrant.database->settings());
      const double time = time_all(settings.entries, [&] { entrant.load(settings.entries); });
      if (!std::exchange(verified, true)) verify(*entrant.database, entrant.overwrites);
      return time;
    };
    contenders.push_back({std::string(kind.label), sample});
  }
  Row row{"bulk load in random order", "ns/op", interleave(contenders, std::min(settings.rounds, 3U))};
  report.add(speedup_over_best(row, 2));
}

void run_fresh_files(const Settings& settings, Report& report) { run_files(settings, report, false); }

void run_aged_files(const Settings& settings, Report& report) { run_files(settings, report, true); }

void run_growing_files(const Settings& settings, Report& report) {
  Field field(settings, report);
  std::vector<Latencies> latencies;
  Row row = time_commits("insert 1,000 bytes into a growing file", field, settings, latencies, [](Entrant& entrant) {
    const std::uint64_t index = entrant.random.below(~std::uint64_t{0});
    entrant.database->put(Key(index), record_of(index, 0));
  });
  report.add(speedup_over_best(row.speedup(floor_label)));
  add_percentiles(report, "commit", std::move(latencies));
  for (Entrant& entrant : field) {
    entrant.database->read([&] {
      Random replay(1);
      for (std::uint64_t i = 0; i < settings.rounds * settings.share(25); ++i) {
        const std::uint64_t index = replay.below(~std::uint64_t{0});
        expect(entrant.database->get(Key(index)) == record_of(index, 0), "every inserted record is there");
      }
    });
  }
}

}  // namespace bench
