// The stores that take part in a file workload.
#pragma once

#include <list>

#include "file/database.hpp"
#include "harness/system.hpp"
#include "harness/timing.hpp"

namespace bench {

/// A new database that is removed afterwards.
struct Entrant {
  Entrant(const DatabaseKind& its_kind, const Settings& settings, Mode mode = Mode::exclusive);

  const DatabaseKind& kind;
  std::string label;
  Scratch scratch;
  std::unique_ptr<Database> database;
  Overwrites overwrites;
  /// Starts alike in every entrant, so that all are asked the same.
  Random random{1};
  /// Sums up all that `scan` has met.
  std::uint64_t scan_digest = 0;

  /// Stores the first `entries` entries, before any overwrite.
  void load(std::uint64_t entries);
  /// Scans from a key that is stored, inside `Database::read`.
  void scan(std::string_view from, std::uint64_t limit);
};

/// Fails the run unless `database` holds what `overwrites` have left. Reading it all also warms every cache.
void verify(Database& database, const Overwrites& overwrites);

/// An entrant for each store in the run.
class Field {
 public:
  Field(const Settings& settings, Report& report, Mode mode = Mode::exclusive);

  auto begin() { return entrants_.begin(); }
  auto end() { return entrants_.end(); }

  /// Does untimed work on all entrants at once, each on a thread of its own.
  void in_parallel(const std::function<void(Entrant&)>& work);
  /// A contender for each entrant, or only for those that keep their keys in order.
  std::vector<Contender> contenders(const std::function<double(Entrant&)>& sample, bool needs_order = false);
  /// Interleaves `sample`, which gives nanoseconds an operation.
  Row race(std::string name, const std::function<double(Entrant&)>& sample, bool needs_order = false);
  /// Fails the run unless all ordered entrants have met the same entries in `Entrant::scan`.
  void compare_scans() const;

 private:
  unsigned rounds_;
  std::list<Entrant> entrants_;
};

/// Calls `work` with 0 to `count` - 1, each on a thread of its own, and waits for all. Rethrows if any failed.
void on_threads(std::size_t count, const std::function<void(std::size_t)>& work);

/// Adds how many times as fast `subject` is as the fastest of LMDB, RocksDB and SQLite, if all took part.
Row& speedup_over_best(Row& row, std::optional<double> target = {}, std::string_view subject = "modstore");

}  // namespace bench
