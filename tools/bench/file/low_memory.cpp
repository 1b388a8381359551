// Reads and updates of data four times the size of the page cache allowed.

#include <map>

#include "file/field.hpp"
#include "file/page_budget.hpp"
#include "file/records.hpp"
#include "file/workloads.hpp"

namespace bench {
namespace {

/// One store on short rations.
class Rationed {
 public:
  Rationed(Entrant& entrant, const Settings& settings, std::uint64_t records, std::uint64_t limit)
      : entrant_(entrant),
        versions_(records),
        count_(settings.share(50)),
        patience_ns_(40'000.0 * static_cast<double>(settings.operations)) {
    load_records(*entrant.database, records);
    entrant.database->settle();
    entrant.database.reset();
    entrant.database = entrant.kind.open({entrant.scratch.path(""), limit});
    budget.emplace(entrant.scratch.path(""), limit);
  }

  /// Reads until the store has used up its share of the cache.
  void warm_up() {
    for (std::uint64_t i = 0; i < versions_.size() / 8 && !budget->reached(); ++i) {
      read();
      budget->enforce();
    }
  }

  /// The nanoseconds of an operation, without the time that dropping pages takes. A slow store gets fewer operations,
  /// so that the run ends.
  double sample(void (Rationed::*operation)()) {
    const std::uint64_t read_before = bytes_read_from_disk();
    const double deadline = now() + patience_ns_;
    double time = 0;
    std::uint64_t done = 0;
    do {
      time += time_each(1, [&] { (this->*operation)(); });
      budget->enforce();
    } while (++done < count_ && now() < deadline);
    kibibytes_read.push_back(static_cast<double>(bytes_read_from_disk() - read_before) / 1024 /
                             static_cast<double>(done));
    return time / static_cast<double>(done);
  }

  void read() { check(entrant_.random.below(versions_.size())); }
  void update() {
    const std::uint64_t index = entrant_.random.below(versions_.size());
    entrant_.database->put(Key(index), record_of(index, ++versions_[index]));
  }

  void verify_updates() {
    for (std::uint64_t index = 0; index < versions_.size(); ++index) {
      if (versions_[index] != 0) check(index);
    }
  }

  std::optional<PageBudget> budget;
  /// From the disk, by an operation of each sample.
  std::vector<double> kibibytes_read;

 private:
  void check(std::uint64_t index) {
    Database& database = *entrant_.database;
    database.read([&] {
      expect(database.get(Key(index)) == record_of(index, versions_[index]), "every record is as last written");
    });
  }

  Entrant& entrant_;
  std::vector<std::uint32_t> versions_;
  std::uint64_t count_;
  double patience_ns_;
};

}  // namespace

void run_out_of_memory(const Settings& settings, Report& report) {
  const std::uint64_t records = settings.entries / 4;
  const std::uint64_t limit = records * sizeof(Record) / 4;
  Field field(settings, report);
  std::map<const Entrant*, Rationed> stores;
  for (Entrant& entrant : field) {
    Rationed& store = stores.try_emplace(&entrant, entrant, settings, records, limit).first->second;
    if (store.budget->cached() >= size_on_disk(entrant.scratch.path(""))) {
      return report.note("skipped", "the files in --file-dir cannot be dropped from memory");
    }
    store.warm_up();
  }
  report.note("low memory", std::to_string(records) + " records of 1,000 bytes; " + std::to_string(limit >> 10) +
                                " KiB of page cache; RocksDB's and SQLite's own caches are a quarter of that, on top; "
                                "modstore with read_ahead off, LMDB with MDB_NORDAHEAD");
  for (const auto& [name, operation] :
       {std::pair("read", &Rationed::read), {"one update a commit", &Rationed::update}}) {
    const auto sample = [&, chosen = operation](Entrant& entrant) { return stores.at(&entrant).sample(chosen); };
    Row times{name, "ns/op", interleave(field.contenders(sample), std::min(settings.rounds, 3U))};
    report.add(speedup_over_best(times));
    Row traffic{name, "KiB read/op"};
    for (Entrant& entrant : field) {
      traffic.figures.push_back({entrant.label, median(std::exchange(stores.at(&entrant).kibibytes_read, {}))});
    }
    report.add(traffic);
  }
  Row cached{"page cache at the end", "% of the limit"};
  for (Entrant& entrant : field) {
    Rationed& store = stores.at(&entrant);
    cached.figures.push_back(
        {entrant.label, 100 * static_cast<double>(store.budget->cached()) / static_cast<double>(limit)});
    store.verify_updates();
  }
  report.add(cached);
}

}  // namespace bench
