// The workloads on ordinary files, beside LMDB, RocksDB and SQLite.
#pragma once

#include "harness/report.hpp"

namespace bench {

void run_bulk_load(const Settings& settings, Report& report);
void run_fresh_files(const Settings& settings, Report& report);
void run_aged_files(const Settings& settings, Report& report);
void run_growing_files(const Settings& settings, Report& report);
void run_deferred_updates(const Settings& settings, Report& report);
void run_ycsb(const Settings& settings, Report& report);
void run_out_of_memory(const Settings& settings, Report& report);

}  // namespace bench
