// Reads and updates of data four times the size of the memory allowed, page cache included. Each sample is a process
// of its own, in a memory cgroup that is made for the run and removed after it.

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <map>

#include "file/field.hpp"
#include "file/records.hpp"
#include "file/workloads.hpp"
#include "harness/process.hpp"

namespace bench {
namespace {

/// Below this, a quarter of the data would not hold the process itself.
constexpr std::uint64_t fewest_records = 100'000;

void write_setting(const std::string& path, std::uint64_t number) {
  const Descriptor file(path, O_WRONLY);
  const std::string text = std::to_string(number);
  check_system(::write(file, text.data(), text.size()) > 0, "cannot write " + path);
}

/// The directory of this process's memory cgroup, of version 1 or 2.
std::string own_cgroup() {
  std::ifstream groups("/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    if (const std::size_t at = line.find(":memory:"); at != std::string::npos) {
      return "/sys/fs/cgroup/memory" + line.substr(at + 8);
    }
  }
  return "/sys/fs/cgroup" + find_line("/proc/self/cgroup", "0::");
}

class MemoryGroup {
 public:
  /// Throws std::system_error where that is not allowed.
  MemoryGroup(const std::string& parent, std::uint64_t limit)
      : directory_(parent + "/modstore-bench-" + std::to_string(::getpid())) {
    check_system(::mkdir(directory_.c_str(), 0755) == 0, "cannot make a cgroup in " + parent);
    try {
      const std::string version_1 = directory_ + "/memory.limit_in_bytes";
      write_setting(std::filesystem::exists(version_1) ? version_1 : directory_ + "/memory.max", limit);
    } catch (...) {
      ::rmdir(directory_.c_str());
      throw;
    }
  }
  MemoryGroup(const MemoryGroup&) = delete;
  MemoryGroup& operator=(const MemoryGroup&) = delete;
  ~MemoryGroup() { ::rmdir(directory_.c_str()); }

  [[nodiscard]] std::string members_file() const { return directory_ + "/cgroup.procs"; }

 private:
  std::string directory_;
};

/// Pages that stayed cached would be free to the child, because they are charged to whoever read them first.
void evict_from_page_cache(const std::string& directory) {
  for (const auto& entry : std::filesystem::directory_iterator(directory)) {
    const Descriptor file(entry.path(), O_RDONLY);
    check_system(::fdatasync(file) == 0, "cannot sync " + entry.path().string());
    ::posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
  }
}

void load_and_close(Entrant& entrant, std::uint64_t records) {
  load_records(*entrant.database, records);
  entrant.database->settle();
  entrant.database.reset();
}

}  // namespace

void run_out_of_memory(const Settings& settings, Report& report) {
  const std::uint64_t records = std::max(settings.entries / 4, fewest_records);
  const std::uint64_t limit = records * sizeof(Record) / 4;
  std::optional<MemoryGroup> group;
  try {
    group.emplace(settings.cgroup_directory.empty() ? own_cgroup() : settings.cgroup_directory, limit);
  } catch (const std::system_error& error) {
    return report.note("skipped", error.what() + std::string("; name a cgroup that may have children with memory "
                                                             "limits in --cgroup-dir"));
  }
  report.note("low memory", std::to_string(records) + " records of 1,000 bytes in " + std::to_string(limit >> 20) +
                                " MiB; uniform keys; RocksDB's and SQLite's caches get a quarter of that instead, and "
                                "LMDB gets MDB_NORDAHEAD");
  Field field(settings, report);
  for (Entrant& entrant : field) load_and_close(entrant, records);

  std::map<std::string, std::vector<double>> updates;
  const auto sample = [&](Entrant& entrant) {
    evict_from_page_cache(entrant.scratch.path(""));
    Process child(child_command(
        "low-memory",
        {group->members_file(), entrant.label, entrant.scratch.path(""), std::to_string(limit), std::to_string(records),
         std::to_string(settings.share(80)), std::to_string(entrant.random.below(1 << 30))}));
    const std::optional<double> read = child.read_number();
    const std::optional<double> update = child.read_number();
    if (const int status = child.wait(); status != 0 || !read || !update) {
      throw std::runtime_error(entrant.label + " ended with status " + std::to_string(status) + " under the limit");
    }
    updates[entrant.label].push_back(*update);
    return *read;
  };
  Row reads{"read", "ns/op", interleave(field.contenders(sample), std::min(settings.rounds, 3U))};
  Row writes{"one update a commit", "ns/op"};
  for (const Figure& figure : reads.figures) {
    writes.figures.push_back({figure.label, median(updates[figure.label]), updates[figure.label]});
  }
  report.add(speedup_over_best(reads));
  report.add(speedup_over_best(writes));
}

void work_within_limit(const std::vector<std::string>& arguments) {
  write_setting(arguments.at(0), ::getpid());
  const auto* const kind = std::find_if(database_kinds.begin(), database_kinds.end(),
                                        [&](const DatabaseKind& each) { return each.label == arguments.at(1); });
  expect(kind != database_kinds.end(), "the parent names a store");
  const std::unique_ptr<Database> database = kind->open({arguments.at(2), std::stoull(arguments.at(3))});
  const std::uint64_t records = std::stoull(arguments.at(4));
  const std::uint64_t count = std::stoull(arguments.at(5));
  Random random(std::stoull(arguments.at(6)));
  const auto read = [&] {
    const std::uint64_t index = random.below(records);
    database->read([&] {
      expect(is_record_of(index, database->get(Key(index))), "every record is one that was written to its key");
    });
  };
  time_each(4 * count, read);  // Brings the upper levels of the index into memory.
  tell_parent(time_each(2 * count, read));
  tell_parent(time_each(count, [&] {
    const std::uint64_t index = random.below(records);
    database->put(Key(index), record_of(index, 1 + random.below(1 << 20)));
  }));
}

}  // namespace bench
