// The workloads on ordinary files, beside LMDB, RocksDB and SQLite.
#pragma once

#include <string>
#include <vector>

#include "harness/report.hpp"

namespace bench {

void run_bulk_load(const Settings& settings, Report& report);
void run_fresh_files(const Settings& settings, Report& report);
void run_aged_files(const Settings& settings, Report& report);
void run_growing_files(const Settings& settings, Report& report);
void run_ycsb(const Settings& settings, Report& report);
void run_out_of_memory(const Settings& settings, Report& report);

/// The part of `run_out_of_memory` that runs in a process of its own.
void work_within_limit(const std::vector<std::string>& arguments);

}  // namespace bench
