#include "workloads.hpp"

#include "file/workloads.hpp"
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
  workloads.insert(workloads.end(),
                   {
                       {"file-load", "files", "bulk load in random order", run_bulk_load},
                       {"file-fresh", "files",
                        "space, lookups, scans, and 1 or 256 updates a commit, just after loading", run_fresh_files},
                       {"file-aged", "files", "the same once every key has been overwritten twice", run_aged_files},
                       {"file-growth", "files", "commit latency while the file grows", run_growing_files},
                       {"ycsb", "files", "YCSB A to F", run_ycsb},
                       {"low-memory", "files", "data four times the memory allowed; needs a cgroup", run_out_of_memory},
                   });
  return workloads;
}

void run_child(const std::string& role, const std::vector<std::string>& arguments) {
  if (role == "low-memory") return work_within_limit(arguments);
  throw std::invalid_argument("--child is for modstore-bench's own use");
}

}  // namespace bench
