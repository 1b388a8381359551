#include "workloads.hpp"

#include "pmem/flush_model.hpp"
#include "pmem/script.hpp"

namespace bench {

std::vector<Workload> all_workloads() {
  std::vector<Workload> workloads;
  const auto add_scripts = [&](const char* group, const std::vector<PmemWorkload>& scripted) {
    for (const PmemWorkload& workload : scripted) {
      workloads.push_back({workload.name, group, workload.summary, std::bind_front(run_script, workload)});
    }
  };
  add_scripts("containers", container_workloads());
  workloads.push_back({"flush-model", "analysis", "the paper's flush experiment and its Amdahl fit", run_flush_model});
  return workloads;
}

}  // namespace bench
