// L1D miss ratios of the pmem workloads: from hardware counters, or else from Valgrind's cache simulator.

#include <linux/perf_event.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <valgrind/callgrind.h>

#include <iterator>
#include <map>
#include <sstream>

#include "analysis/workloads.hpp"
#include "harness/process.hpp"
#include "harness/system.hpp"
#include "pmem/script.hpp"

namespace bench {
namespace {

/// Counts this thread's L1D reads or read misses in user space.
class Counter {
 public:
  explicit Counter(perf_hw_cache_op_result_id result) {
    perf_event_attr event{.type = PERF_TYPE_HW_CACHE, .size = sizeof event};
    event.config = PERF_COUNT_HW_CACHE_L1D | (PERF_COUNT_HW_CACHE_OP_READ << 8) | (result << 16);
    event.exclude_kernel = 1;
    event.exclude_hv = 1;
    descriptor_ = static_cast<int>(::syscall(SYS_perf_event_open, &event, 0, -1, -1, PERF_FLAG_FD_CLOEXEC));
  }
  Counter(const Counter&) = delete;
  Counter& operator=(const Counter&) = delete;
  ~Counter() { ::close(descriptor_); }

  /// 0 where there is no such counter.
  [[nodiscard]] double value() const {
    std::uint64_t count = 0;
    return ::read(descriptor_, &count, sizeof count) == sizeof count ? static_cast<double>(count) : 0;
  }

 private:
  int descriptor_;
};

struct Reads {
  double all = 0;
  double missed = 0;
};

std::vector<PmemWorkload> subjects() {
  std::vector<PmemWorkload> workloads = container_workloads();
  for (const PmemWorkload& workload : application_workloads()) workloads.push_back(workload);
  return workloads;
}

/// Takes one store through each workload, and has `watch` run the headline phase.
void watch_headlines(Settings settings, const std::string& store,
                     const std::function<void(const std::function<void()>&)>& watch) {
  settings.stores = {store};
  for (const PmemWorkload& workload : subjects()) {
    const Scratch scratch(settings.pmem_directory);
    const std::vector<NamedStore> stores = create_stores(scratch, settings, workload.bytes_per_entry, false);
    Script script(settings);
    workload.write_script(script, *stores.at(0).store, settings);
    for (const Phase& phase : script.phases()) {
      if (phase.name == workload.headline) {
        watch([&] { phase.run(phase.operations); });
        break;
      }
      phase.run(phase.operations);
    }
  }
}

std::vector<Reads> count_in_hardware(const Settings& settings, const std::string& store) {
  std::vector<Reads> results;
  watch_headlines(settings, store, [&](const std::function<void()>& work) {
    const Counter all(PERF_COUNT_HW_CACHE_RESULT_ACCESS);
    const Counter missed(PERF_COUNT_HW_CACHE_RESULT_MISS);
    work();
    results.push_back({all.value(), missed.value()});
  });
  return results;
}

Reads read_callgrind_dump(const std::string& path) {
  std::istringstream names(find_line(path, "events"));
  std::istringstream counts(find_line(path, "totals"));
  std::map<std::string, double> events;
  for (std::string name; names >> name;) counts >> events[name];
  expect(events["Dr"] > 0, "Valgrind counted reads");
  return {events["Dr"], events["D1mr"]};
}

/// Valgrind before 3.20 gives up on the DWARF 5 that Clang writes, so it gets a copy of this program without any.
std::string stripped_program(const Scratch& scratch) {
  std::string copy = scratch.path("program");
  if (Process({"/usr/bin/env", "strip", "--strip-debug", "-o", copy, own_program()}).wait() != 0) {
    throw std::runtime_error("strip could not copy this program for Valgrind");
  }
  return copy;
}

std::vector<Reads> simulate(const std::string& valgrind, const Settings& settings, const std::string& store) {
  const Scratch scratch(settings.pmem_directory);
  const Scratch on_disk(settings.file_directory);  // /dev/shm is often mounted noexec.
  // Valgrind lacks clwb, and takes clflush for a change to code. Neither is a read, so libpmem leaves them out.
  std::vector<std::string> command{"/usr/bin/env", "PMEM_NO_FLUSH=1", valgrind, "--quiet", "--tool=callgrind"};
  command.insert(command.end(), {"--cache-sim=yes", "--instr-atstart=no", "--D1=32768,8,64", "--LL=262144,8,64",
                                 "--log-file=" + scratch.path("log"), "--callgrind-out-file=" + scratch.path("dump")});
  std::vector<std::string> child = child_command(
      "cache", {store, scratch.path(""), std::to_string(settings.entries), std::to_string(settings.operations)});
  child[0] = stripped_program(on_disk);
  command.insert(command.end(), child.begin(), child.end());
  if (const int status = Process(command).wait(); status != 0) {
    throw std::runtime_error("Valgrind ended with status " + std::to_string(status) + ": " +
                             find_line(scratch.path("log"), "=="));
  }
  std::vector<Reads> results(subjects().size());
  for (std::size_t i = 0; i < results.size(); ++i) {
    results[i] = read_callgrind_dump(scratch.path("dump." + std::to_string(i + 1)));
  }
  return results;
}

Settings reduced(Settings settings, std::uint64_t entries, std::uint64_t operations) {
  settings.entries = entries;
  settings.rounds = 1;
  settings.operations = operations;
  return settings;
}

}  // namespace

void run_cache_misses(const Settings& settings, Report& report) {
  const bool in_hardware = Counter(PERF_COUNT_HW_CACHE_RESULT_ACCESS).value() > 0;
  const std::optional<std::string> valgrind = find_program("valgrind");
  if (!in_hardware && !valgrind) return report.note("skipped", "there are no hardware counters; install Valgrind");
  const Settings used =
      in_hardware ? settings
                  : reduced(settings, std::max<std::uint64_t>(settings.entries / 20, 100), settings.share(20));
  report.note("L1D", in_hardware ? "hardware counters"
                                 : "Valgrind's simulation of a 32 KiB cache, at " + std::to_string(used.entries) +
                                       " entries, without flushes or prefetching");
  std::vector<Row> rows;
  for (const PmemWorkload& workload : subjects()) rows.push_back({workload.name, "% of reads that miss L1D"});
  for (const char* store : {"modstore", "libpmemobj"}) {
    if (!settings.includes(store)) continue;
    const std::vector<Reads> results = in_hardware ? count_in_hardware(used, store) : simulate(*valgrind, used, store);
    for (std::size_t i = 0; i < rows.size(); ++i) {
      rows[i].figures.push_back({store, 100 * results.at(i).missed / results.at(i).all});
    }
  }
  for (Row& row : rows) report.add(row.cost("modstore", "libpmemobj"));
}

void simulate_cache(const std::vector<std::string>& arguments) {
  const Settings settings =
      reduced({.pmem_directory = arguments.at(1)}, std::stoull(arguments.at(2)), std::stoull(arguments.at(3)));
  watch_headlines(settings, arguments.at(0), [](const std::function<void()>& work) {
    CALLGRIND_START_INSTRUMENTATION;
    work();
    CALLGRIND_DUMP_STATS;
    CALLGRIND_STOP_INSTRUMENTATION;
  });
}

}  // namespace bench
