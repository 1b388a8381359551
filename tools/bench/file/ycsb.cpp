// The six core workloads of the Yahoo! Cloud Serving Benchmark, from one client whose every write is durable.

#include <cmath>
#include <map>

#include "file/field.hpp"
#include "file/records.hpp"
#include "file/workloads.hpp"

namespace bench {
namespace {

/// Ranks from 0 up, with Zipf's distribution, by the method of Gray and others that YCSB uses.
class Zipfian {
 public:
  explicit Zipfian(std::uint64_t size) : size_(static_cast<double>(size)) {
    for (std::uint64_t rank = 1; rank <= size; ++rank) zeta_ += std::pow(static_cast<double>(rank), -theta);
    eta_ = (1 - std::pow(2 / size_, 1 - theta)) / (1 - (zeta_of_two_ / zeta_));
  }

  std::uint64_t operator()(Random& random) const {
    const double fraction = random.fraction();
    if (fraction * zeta_ < zeta_of_two_) return fraction * zeta_ < 1 ? 0 : 1;
    return static_cast<std::uint64_t>(
        std::min(size_ * std::pow(1 - (eta_ * (1 - fraction)), 1 / (1 - theta)), size_ - 1));
  }

 private:
  static constexpr double theta = 0.99;

  double size_;
  double zeta_of_two_ = 1 + std::pow(2, -theta);
  double zeta_ = 0;
  double eta_ = 0;
};

enum class Action : std::uint8_t { read, read_latest, scan, update, insert, read_modify_write };

struct Mix {
  const char* name;
  Action usual;
  Action rare;
  unsigned rare_percent;
  /// See `Settings::share`.
  unsigned slowness;
};

/// In the order that YCSB recommends, with those that insert last.
constexpr std::array<Mix, 6> mixes{{
    {"A: 50% reads, 50% updates", Action::read, Action::update, 50, 40},
    {"B: 95% reads, 5% updates", Action::read, Action::update, 5, 5},
    {"C: reads", Action::read, Action::read, 0, 1},
    {"F: 50% reads, 50% read-modify-writes", Action::read, Action::read_modify_write, 50, 40},
    {"D: 95% reads of the latest, 5% inserts", Action::read_latest, Action::insert, 5, 5},
    {"E: 95% short scans, 5% inserts", Action::scan, Action::insert, 5, 10},
}};

struct Request {
  Action action;
  std::uint64_t index;
  std::uint64_t length;
};

class Client {
 public:
  Client(Entrant& entrant, std::uint64_t records)
      : entrant_(entrant), database_(*entrant.database), versions_(records) {}

  void load() {
    load_records(database_, versions_.size());
    database_.settle();
    verify();
  }

  /// Draws `count` requests, and then times them.
  double run(const Mix& mix, const Zipfian& popularity, std::uint64_t count) {
    std::vector<Request> requests(count);
    std::uint64_t records = versions_.size();
    for (Request& request : requests) {
      request = {random_.below(100) < mix.rare_percent ? mix.rare : mix.usual, popularity(random_),
                 1 + random_.below(100)};
      if (request.action == Action::read_latest) request.index = records - 1 - request.index;
      if (request.action == Action::insert) request.index = records++;
    }
    versions_.resize(records);
    return time_all(count, [&] {
      for (const Request& request : requests) perform(request);
    });
  }

  void verify() {
    database_.read([&] {
      for (std::uint64_t index = 0; index < versions_.size(); ++index) {
        expect(database_.get(Key(index)) == record_of(index, versions_[index]), "every record is as last written");
      }
    });
  }

 private:
  void perform(const Request& request) {
    switch (request.action) {
      case Action::read:
      case Action::read_latest:
        return read(request.index);
      case Action::scan:
        return database_.read([&] { entrant_.scan(Key(request.index), request.length); });
      case Action::read_modify_write:
        read(request.index);
        [[fallthrough]];
      case Action::update:
      case Action::insert:
        return database_.put(Key(request.index), record_of(request.index, ++versions_[request.index]));
    }
  }

  void read(std::uint64_t index) {
    database_.read([this, index] {
      const std::optional<std::string_view> found = database_.get(Key(index));
      expect(found && found->size() == sizeof(Record), "a stored record is found");
      copy_.assign(*found);
    });
  }

  Entrant& entrant_;
  Database& database_;
  std::vector<std::uint32_t> versions_;
  Random random_{2};
  std::string copy_;
};

}  // namespace

void run_ycsb(const Settings& settings, Report& report) {
  const std::uint64_t records = settings.entries / 10;
  Field field(settings, report);
  report.note("YCSB", std::to_string(records) + " records of 1,000 bytes; Zipfian 0.99; one client");
  const Zipfian popularity(records);
  std::map<const Entrant*, Client> clients;
  for (Entrant& entrant : field) clients.try_emplace(&entrant, entrant, records);
  field.in_parallel([&](Entrant& entrant) { clients.at(&entrant).load(); });
  for (const Mix& mix : mixes) {
    const bool scans = mix.usual == Action::scan;
    const auto sample = [&](Entrant& entrant) {
      return clients.at(&entrant).run(mix, popularity, settings.share(mix.slowness));
    };
    Row row = field.race(mix.name, sample, scans);
    report.add(speedup_over_best(row, std::nullopt, scans ? ordered_label : "modstore"));
  }
  for (auto& [entrant, client] : clients) client.verify();
  field.compare_scans();
}

}  // namespace bench
