// modstore-bench: the command line.

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <iostream>

#include "harness/system.hpp"
#include "workloads.hpp"

namespace bench {
namespace {

struct Request {
  Settings settings;
  std::vector<std::string> workloads;
  std::string json;
  bool quick = false;
};

std::string list_workloads() {
  std::string text = "Workloads, by group:";
  std::string group;
  for (const Workload& workload : all_workloads()) {
    if (workload.group != group) text += "\n  " + (group = workload.group);
    text += "\n    " + workload.name + std::string(14 - workload.name.size(), ' ') + workload.summary;
  }
  return text;
}

std::string check_workload(const std::string& name) {
  for (const Workload& workload : all_workloads()) {
    if (name == workload.name || name == workload.group) return {};
  }
  return "there is no workload or group '" + name + "'";
}

void add_options(CLI::App& app, Request& request) {
  Settings& settings = request.settings;
  app.add_option("workload", request.workloads, "Workloads or groups to run (default: all)")->check(check_workload);
  app.add_flag("--quick", request.quick, "A twentieth of the entries and fewer rounds: under a minute");
  app.add_option("--json", request.json, "Also write the results to this file; - for standard output");
  app.add_option("-n,--entries", settings.entries, "Entries in a container")
      ->capture_default_str()
      ->check(CLI::Range(100, 400'000'000));
  app.add_option("--rounds", settings.rounds, "Repetitions of each timing")
      ->capture_default_str()
      ->check(CLI::Range(1, 50));
  app.add_option("--operations", settings.operations, "Operations a round (default: a 25th of the entries)")
      ->check(CLI::Range(1, 100'000'000));
  app.add_option("--store", settings.stores, "Run only this store; may be repeated")
      ->allow_extra_args(false)
      ->transform(CLI::IsMember({"modstore", "libpmemobj", "LMDB", "RocksDB", "SQLite"}, CLI::ignore_case));
  app.add_option("--pmem-dir", settings.pmem_directory, "A DAX mount, or a tmpfs to emulate one")
      ->capture_default_str()
      ->check(CLI::ExistingDirectory);
  app.add_option("--file-dir", settings.file_directory, "A directory on the disk to measure")
      ->capture_default_str()
      ->check(CLI::ExistingDirectory);
  app.add_option("--graph", settings.graph, "A Matrix Market or edge-list file for bfs")->check(CLI::ExistingFile);
  app.add_option("--cgroup-dir", settings.cgroup_directory, "A cgroup in which low-memory may make one of its own")
      ->check(CLI::ExistingDirectory);
  app.footer(list_workloads());
}

void apply_defaults(const CLI::App& app, Request& request) {
  Settings& settings = request.settings;
  if (request.quick && app.count("--entries") == 0) settings.entries /= 20;
  if (request.quick && app.count("--rounds") == 0) settings.rounds = 3;
  if (app.count("--operations") == 0) settings.operations = settings.entries / 25;
}

/// Runs every chosen workload, even after one has failed. True if none did.
bool run_workloads(const Request& request, Report& report) {
  const auto is_named = [&](const std::string& name) {
    return std::find(request.workloads.begin(), request.workloads.end(), name) != request.workloads.end();
  };
  bool succeeded = true;
  for (const Workload& workload : all_workloads()) {
    if (!request.workloads.empty() && !is_named(workload.name) && !is_named(workload.group)) continue;
    report.begin(workload.name);
    try {
      workload.run(request.settings, report);
    } catch (const std::exception& error) {
      std::cerr << "modstore-bench: " << workload.name << ": " << error.what() << '\n';
      report.note("failed", error.what());
      succeeded = false;
    }
  }
  return succeeded;
}

int measure(const Request& request) {
  // Without this, libpmemobj would call msync on a tmpfs instead of flushing cache lines.
  if (!is_dax(request.settings.pmem_directory)) ::setenv("PMEM_IS_PMEM_FORCE", "1", 1);
  std::ofstream file;
  if (!request.json.empty() && request.json != "-") {
    file.open(request.json);
    check_system(file.is_open(), "cannot write " + request.json);
  }
  Report report(request.settings, request.json == "-" ? stderr : stdout);
  const bool succeeded = run_workloads(request, report);
  report.print_summary();
  if (!request.json.empty()) {
    std::ostream& out = file.is_open() ? file : std::cout;
    check_system(static_cast<bool>(out << report.json() << std::flush), "cannot write " + request.json);
  }
  return succeeded ? 0 : 1;
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) try {
  if (argc > 2 && std::string_view(argv[1]) == "--child") {
    bench::run_child(argv[2], {argv + 3, argv + argc});
    return 0;
  }
  CLI::App app("Measures modstore beside libpmemobj, LMDB, RocksDB and SQLite.", "modstore-bench");
  bench::Request request;
  bench::add_options(app, request);
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  }
  bench::apply_defaults(app, request);
  return bench::measure(request);
} catch (const std::exception& error) {
  std::cerr << "modstore-bench: " << error.what() << '\n';
  return 1;
}
