#include "file/field.hpp"

#include <future>

namespace bench {

Entrant::Entrant(const DatabaseKind& its_kind, const Settings& settings, Mode mode)
    : kind(its_kind),
      label(kind.label),
      scratch(settings.file_directory),
      database(kind.open({.directory = scratch.path(""), .mode = mode})),
      overwrites(settings.entries) {}

void Entrant::load(std::uint64_t entries) {
  database->load(entries, source_of([index = std::uint64_t{0}]() mutable { return new_entry(index++); }));
}

void Entrant::scan(std::string_view from, std::uint64_t limit) {
  const Scanned scanned = database->scan(from, limit);
  expect(scanned.count > 0, "a scan from a stored key finds it");
  scan_digest = scramble(scan_digest + scanned.digest);
}

void verify(Database& database, const Overwrites& overwrites) {
  database.read([&] {
    overwrites.verify([&](std::string_view key, std::string_view value) { return database.get(key) == value; });
  });
}

Field::Field(const Settings& settings, Report& report, Mode mode) : rounds_(settings.rounds) {
  for (const DatabaseKind& kind : database_kinds) {
    if (!settings.includes(kind.store)) continue;
    const Entrant& entrant = entrants_.emplace_back(kind, settings, mode);
    report.note(entrant.label, entrant.database->settings());
  }
}

void Field::in_parallel(const std::function<void(Entrant&)>& work) {
  on_threads(entrants_.size(), [&](std::size_t i) { work(*std::next(entrants_.begin(), i)); });
}

std::vector<Contender> Field::contenders(const std::function<double(Entrant&)>& sample, bool needs_order) {
  std::vector<Contender> chosen;
  for (Entrant& entrant : entrants_) {
    if (needs_order && !entrant.kind.ordered) continue;
    chosen.push_back({entrant.label, [sample, &entrant] { return sample(entrant); }});
  }
  return chosen;
}

Row Field::race(std::string name, const std::function<double(Entrant&)>& sample, bool needs_order) {
  return {std::move(name), "ns/op", interleave(contenders(sample, needs_order), rounds_)};
}

void Field::compare_scans() const {
  for (const Entrant& entrant : entrants_) {
    expect(!entrant.kind.ordered || entrant.scan_digest == entrants_.back().scan_digest,
           "every store scans the same entries");
  }
}

void on_threads(std::size_t count, const std::function<void(std::size_t)>& work) {
  std::vector<std::future<void>> threads(count);
  for (std::size_t i = 0; i < count; ++i) threads[i] = std::async(std::launch::async, std::cref(work), i);
  for (std::future<void>& thread : threads) thread.get();
}

Row& speedup_over_best(Row& row, std::optional<double> target, std::string_view subject) {
  const Figure* best = nullptr;
  for (const char* peer : {"LMDB", "RocksDB", "SQLite"}) {
    const Figure* figure = row.find(peer);
    if (figure == nullptr) return row;
    if (best == nullptr || figure->value < best->value) best = figure;
  }
  return row.speedup(best->label, target, subject);
}

}  // namespace bench
