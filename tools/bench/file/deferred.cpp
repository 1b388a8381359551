// A loop of single updates that do not wait for the disk. A round ends when all of them are durable.

#include <algorithm>

#include "file/field.hpp"
#include "file/workloads.hpp"

namespace bench {

void run_deferred_updates(const Settings& settings, Report& report) {
  Field field(settings, report, Mode::deferred);
  field.in_parallel([&](Entrant& entrant) {
    entrant.load(settings.entries);
    entrant.database->flush();
    entrant.database->settle();
    verify(*entrant.database, entrant.overwrites);
  });
  const auto sample = [&](Entrant& entrant) {
    return time_all(settings.operations, [&] {
      for (std::uint64_t i = 0; i < settings.operations; ++i) {
        const Entry entry = entrant.overwrites.next();
        entrant.database->put(entry.key, entry.value);
      }
      entrant.database->flush();
    });
  };
  const unsigned few_rounds = std::min(settings.rounds, 3U);
  Row row{"single updates, then a flush", "ns/update", interleave(field.contenders(sample), few_rounds)};
  report.add(row.speedup("LMDB", 3).speedup("SQLite", 3).speedup("RocksDB"));

  // Reopening shows that the updates reached the files, and not only the store's memory.
  field.in_parallel([](Entrant& entrant) {
    entrant.database.reset();
    verify(*entrant.kind.open({entrant.scratch.path("")}), entrant.overwrites);
  });
}

}  // namespace bench
