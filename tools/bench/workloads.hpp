#pragma once

#include <functional>
#include <string>
#include <vector>

#include "harness/report.hpp"

namespace bench {

struct Workload {
  std::string name;
  /// A name that selects several workloads.
  std::string group;
  std::string summary;
  std::function<void(const Settings&, Report&)> run;
};

/// In the order of a full run.
std::vector<Workload> all_workloads();

/// Does the part of a workload that needs a process of its own. See `child_command`.
void run_child(const std::string& role, const std::vector<std::string>& arguments);

}  // namespace bench
