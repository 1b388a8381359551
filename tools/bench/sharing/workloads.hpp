// The workloads in which several engines or processes use one pool.
#pragma once

#include <string>
#include <vector>

#include "harness/report.hpp"

namespace bench {

void run_writers(const Settings& settings, Report& report);
void run_wake_up(const Settings& settings, Report& report);
void run_read_only(const Settings& settings, Report& report);

// The parts of the first two that run in processes of their own.
void write_in_rounds(const std::vector<std::string>& arguments);
void wait_for_jobs(const std::vector<std::string>& arguments);

/// A closed pool on pmem, whose map "map" holds at least `Settings::entries` entries.
struct LoadedPool {
  std::string label;
  std::string path;
};

/// For each pool, the nanoseconds of an update when two shared engines update it strictly in turn.
std::vector<Figure> time_hand_overs(const std::vector<LoadedPool>& pools, const Settings& settings);

}  // namespace bench
