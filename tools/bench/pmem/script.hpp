// A pmem workload is a script: phases that every store goes through in step with the others.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "harness/report.hpp"
#include "pmem/store.hpp"

namespace bench {

struct Phase {
  enum class Kind : std::uint8_t {
    untimed,  ///< Loading, ageing or checking.
    read,     ///< Timed; the median round counts.
    update,   ///< The same, and its fences and flushes are counted.
    whole,    ///< As `update`, but its cost changes as it goes, so the mean of all rounds counts.
  };

  Kind kind = Kind::untimed;
  std::string name;
  std::uint64_t operations = 1;
  /// Does the next so many operations. They add up to `operations`.
  std::function<void(std::uint64_t)> run;
  /// How many times as fast as libpmemobj modstore is meant to be.
  std::optional<double> target;
};

class Script {
 public:
  explicit Script(const Settings& settings) : operations_(settings.operations * (settings.rounds + 1)) {}

  /// The operations in a phase of the usual length.
  [[nodiscard]] std::uint64_t operations() const { return operations_; }
  [[nodiscard]] const std::vector<Phase>& phases() const { return phases_; }
  [[nodiscard]] const std::vector<std::pair<std::string, std::string>>& notes() const { return notes_; }

  void describe(std::string subject, std::string text) { notes_.emplace_back(std::move(subject), std::move(text)); }
  void add(Phase phase) { phases_.push_back(std::move(phase)); }
  void untimed(std::function<void()> work) {
    add({.run = [work = std::move(work)](std::uint64_t) { work(); }});
  }
  /// Adds a phase that calls `operation` with 0, 1, 2 and so on.
  template <class Operation>
  void timed(Phase::Kind kind, std::string name, std::uint64_t count, std::optional<double> target,
             const Operation& operation) {
    const auto run = [operation, next = std::uint64_t{0}](std::uint64_t more) mutable {
      for (; more > 0; --more) operation(next++);
    };
    add({kind, std::move(name), count, run, target});
  }
  template <class Operation>
  void update(std::string name, std::optional<double> target, const Operation& operation) {
    timed(Phase::Kind::update, std::move(name), operations_, target, operation);
  }
  template <class Operation>
  void read(std::string name, const Operation& operation, std::optional<double> target = {}) {
    timed(Phase::Kind::read, std::move(name), operations_, target, operation);
  }

 private:
  std::uint64_t operations_;
  std::vector<Phase> phases_;
  std::vector<std::pair<std::string, std::string>> notes_;
};

struct PmemWorkload {
  std::string name;
  std::string summary;
  /// Enough pool for each entry, in either store.
  std::uint64_t bytes_per_entry = 0;
  void (*write_script)(Script&, Store&, const Settings&) = nullptr;
  /// The phase that stands for the workload.
  std::string headline;
  bool has_floor = false;
};

/// The paper's six microbenchmarks.
std::vector<PmemWorkload> container_workloads();
/// Updates and lookups beside the least that path copying costs.
PmemWorkload floor_workload();
/// The paper's three applications.
std::vector<PmemWorkload> application_workloads();

struct NamedStore {
  std::string name;
  std::unique_ptr<Store> store;
};

class Scratch;

/// A new pool for each store in the run, with room for the entries and for one phase that adds more.
std::vector<NamedStore> create_stores(const Scratch& scratch, const Settings& settings, std::uint64_t bytes_per_entry,
                                      bool prefault, bool with_floor = false);

void run_script(const PmemWorkload& workload, const Settings& settings, Report& report);

}  // namespace bench
