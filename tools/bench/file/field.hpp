#pragma once

#include <deque>

#include "file/database.hpp"
#include "harness/system.hpp"
#include "harness/timing.hpp"

namespace bench {

/// A new database that is removed afterwards.
struct Entrant {
  Entrant(const DatabaseKind& its_kind, const Settings& settings)
      : kind(its_kind),
        label(kind.label),
        scratch(settings.file_directory),
        database(kind.open({scratch.path("")})),
        overwrites(settings.entries) {}

  const DatabaseKind& kind;
  std::string label;
  Scratch scratch;
  std::unique_ptr<Database> database;
  Overwrites overwrites;
  /// Starts alike in every entrant, so that all are asked the same.
  Random random{1};
};

/// An entrant for each store in the run.
class Field {
 public:
  Field(const Settings& settings, Report& report) : rounds_(settings.rounds) {
    for (const DatabaseKind& kind : database_kinds) {
      if (!settings.includes(kind.store)) continue;
      const Entrant& entrant = entrants_.emplace_back(kind, settings);
      report.note(entrant.label, entrant.database->settings());
    }
  }

  auto begin() { return entrants_.begin(); }
  auto end() { return entrants_.end(); }

  /// A contender for each entrant, or only for those that keep their keys in order.
  std::vector<Contender> contenders(const std::function<double(Entrant&)>& sample, bool needs_order = false) {
    std::vector<Contender> chosen;
    for (Entrant& entrant : entrants_) {
      if (needs_order && !entrant.kind.ordered) continue;
      chosen.push_back({entrant.label, [sample, &entrant] { return sample(entrant); }});
    }
    return chosen;
  }

  /// Interleaves `sample`, which gives nanoseconds an operation.
  Row race(std::string name, const std::function<double(Entrant&)>& sample, bool needs_order = false) {
    return {std::move(name), "ns/op", interleave(contenders(sample, needs_order), rounds_)};
  }

 private:
  unsigned rounds_;
  std::deque<Entrant> entrants_;
};

/// Adds how many times as fast `subject` is as the fastest of LMDB, RocksDB and SQLite, if all took part.
inline Row& speedup_over_best(Row& row, std::optional<double> target = {}, std::string_view subject = "modstore") {
  const Figure* best = nullptr;
  for (const char* peer : {"LMDB", "RocksDB", "SQLite"}) {
    const Figure* figure = row.find(peer);
    if (figure == nullptr) return row;
    if (best == nullptr || figure->value < best->value) best = figure;
  }
  return row.speedup(best->label, target, subject);
}

}  // namespace bench
