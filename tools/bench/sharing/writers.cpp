// Four processes that each make one durable update after another, on one file.

#include <semaphore.h>

#include <algorithm>
#include <atomic>
#include <numeric>

#include "file/field.hpp"
#include "harness/process.hpp"
#include "harness/shared_memory.hpp"
#include "sharing/workloads.hpp"

namespace bench {
namespace {

constexpr std::size_t writer_count = 4;

/// The writers draw on one stock of updates, so the store's locking decides how many each of them makes.
struct Round {
  std::array<sem_t, writer_count> start;
  std::atomic<std::int64_t> updates_left;
};

/// Each writer has keys of its own, so what it leaves does not depend on the order of the turns.
Overwrites overwrites_of(std::size_t writer, std::uint64_t entries) {
  const std::uint64_t each = entries / writer_count;
  return Overwrites(each, writer * each);
}

const DatabaseKind& kind_called(std::string_view label) {
  const auto* const kind = std::ranges::find(database_kinds, label, &DatabaseKind::label);
  if (kind == database_kinds.end()) throw std::invalid_argument("there is no store '" + std::string(label) + "'");
  return *kind;
}

/// A database and the processes that write it.
class Team {
 public:
  Team(const DatabaseKind& kind, const Settings& settings)
      : entrant_(kind, settings, Mode::shared),
        entries_(settings.entries),
        scratch_(settings.pmem_directory),
        round_(scratch_.path("round")) {
    for (sem_t& start : round_->start) check_system(::sem_init(&start, 1, 0) == 0, "cannot make a semaphore");
  }

  [[nodiscard]] const std::string& label() const { return entrant_.label; }
  [[nodiscard]] std::string settings() const { return entrant_.database->settings(); }

  /// Loads the database, and closes it.
  void load() {
    entrant_.load(entries_);
    entrant_.database->settle();
    entrant_.database.reset();
  }

  /// Starts the writers, and has them make `count` updates that count towards nobody's share.
  void warm_up(std::uint64_t count) {
    for (std::size_t i = 0; i < writer_count; ++i) {
      writers_.emplace_back(child_command("shared-writer", {label(), entrant_.scratch.path(""), scratch_.path("round"),
                                                            std::to_string(i), std::to_string(entries_)}));
    }
    for (Process& writer : writers_) writer.expect_number();
    run_round(count);
    untimed_ = made_;
  }

  /// Returns the nanoseconds an update.
  double run_round(std::uint64_t count) {
    const std::uint64_t before = total(made_);
    round_->updates_left = static_cast<std::int64_t>(count);
    const double time = time_all(count, [&] {
      for (sem_t& start : round_->start) check_system(::sem_post(&start) == 0, "cannot start a writer");
      std::size_t i = 0;
      for (Process& writer : writers_) made_.at(i++) += static_cast<std::uint64_t>(writer.expect_number());
    });
    expect(total(made_) == before + count, "every update was made by one process");
    return time;
  }

  /// The smallest and the largest percentage of the timed updates that one writer made.
  [[nodiscard]] std::ranges::minmax_result<double> shares() const {
    const auto timed = static_cast<double>(total(made_) - total(untimed_));
    std::array<double, writer_count> percentages{};
    for (std::size_t i = 0; i < writer_count; ++i) {
      percentages[i] = 100 * static_cast<double>(made_[i] - untimed_[i]) / timed;
    }
    return std::ranges::minmax(percentages);
  }

  /// Kills the writers, and checks that the file holds every update that they reported.
  void kill_and_verify() {
    writers_.clear();
    const std::unique_ptr<Database> database = entrant_.kind.open({entrant_.scratch.path("")});
    for (std::size_t i = 0; i < writer_count; ++i) {
      Overwrites replay = overwrites_of(i, entries_);
      for (std::uint64_t done = 0; done < made_[i]; ++done) replay.next();
      verify(*database, replay);
    }
  }

 private:
  /// Updates, by writer.
  using Counts = std::array<std::uint64_t, writer_count>;

  static std::uint64_t total(const Counts& counts) { return std::reduce(counts.begin(), counts.end()); }

  Entrant entrant_;
  std::uint64_t entries_;
  Scratch scratch_;
  SharedMemory<Round> round_;
  std::list<Process> writers_;
  Counts made_{};
  Counts untimed_{};
};

}  // namespace

void run_writers(const Settings& settings, Report& report) {
  std::list<Team> teams;
  for (const char* label : {"modstore", "LMDB", "SQLite"}) {
    if (!settings.includes(label)) continue;
    const Team& team = teams.emplace_back(kind_called(label), settings);
    report.note(team.label(), team.settings());
  }
  const auto in_parallel = [&](void (Team::*work)()) {
    on_threads(teams.size(), [&](std::size_t i) { std::invoke(work, *std::next(teams.begin(), i)); });
  };
  in_parallel(&Team::load);

  const std::uint64_t count = settings.share(25);
  std::vector<Contender> contenders;
  for (Team& team : teams) {
    team.warm_up(count);
    contenders.push_back({team.label(), [&team, count] { return team.run_round(count); }});
  }
  Row row{"four processes", "ns/update", interleave(contenders, settings.rounds)};
  report.add(row.speedup("LMDB", 1.5).speedup("SQLite", 0.9));

  Row smallest{"smallest share", "%"};
  Row largest{"largest share", "%"};
  for (const Team& team : teams) {
    const auto [least, most] = team.shares();
    smallest.figures.push_back({team.label(), least});
    largest.figures.push_back({team.label(), most});
  }
  report.add(smallest);
  report.add(largest);
  in_parallel(&Team::kill_and_verify);
}

void write_in_rounds(const std::vector<std::string>& arguments) {
  const std::unique_ptr<Database> database =
      kind_called(arguments.at(0)).open({.directory = arguments.at(1), .mode = Mode::shared});
  const SharedMemory<Round> round(arguments.at(2));
  const std::size_t writer = std::stoull(arguments.at(3));
  Overwrites overwrites = overwrites_of(writer, std::stoull(arguments.at(4)));
  verify(*database, overwrites);
  tell_parent(0);
  while (true) {
    check_system(::sem_wait(&round->start.at(writer)) == 0, "cannot wait for a round");
    std::uint64_t made = 0;
    for (; round->updates_left.fetch_sub(1) > 0; ++made) {
      const Entry entry = overwrites.next();
      database->put(entry.key, entry.value);
    }
    tell_parent(static_cast<double>(made));
  }
}

}  // namespace bench
