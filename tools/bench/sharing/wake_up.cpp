// A worker process that sleeps until a queue has a job.
//
// A wake-up is timed from the start of the commit that adds the job, since the worker may well be awake before that
// commit returns. So it includes the commit, and on a file the sync.

#include <algorithm>
#include <chrono>
#include <ctime>
#include <thread>

#include "harness/data.hpp"
#include "harness/process.hpp"
#include "harness/system.hpp"
#include "harness/timing.hpp"
#include "sharing/workloads.hpp"

import modstore;

namespace bench {
namespace {

using std::chrono::milliseconds;

/// Long enough for the worker to have gone back to sleep.
constexpr milliseconds pause_between_jobs{1};
/// A wake-up that is lost fails the run after this long.
constexpr milliseconds patience{30'000};

/// Unlike `now`, this has the same origin in every process.
double microseconds_on(clockid_t clock) {
  timespec time{};
  check_system(::clock_gettime(clock, &time) == 0, "cannot read a clock");
  return (static_cast<double>(time.tv_sec) * 1e6) + (static_cast<double>(time.tv_nsec) / 1e3);
}

modstore::Engine open_shared(const std::string& path, const std::string& medium) {
  return modstore::Engine::open(path, {.medium = medium == "pmem" ? modstore::Medium::pmem : modstore::Medium::file,
                                       .sharing = modstore::Sharing::shared});
}

/// In microseconds.
struct WorkerTimes {
  std::vector<double> sorted_wake_ups;
  double idle_cpu = 0;
};

WorkerTimes feed_worker(const std::string& directory, const std::string& medium, std::uint64_t jobs,
                        milliseconds idle) {
  const Scratch scratch(directory);
  const std::string path = scratch.path("pool");
  modstore::Engine engine = open_shared(path, medium);
  const auto queue = engine.queue<std::uint64_t>("jobs");
  Process worker(child_command("worker", {path, medium, std::to_string(jobs), std::to_string(idle.count())}));
  worker.expect_number();

  WorkerTimes times;
  for (std::uint64_t job = 0; job < jobs; ++job) {
    std::this_thread::sleep_for(pause_between_jobs);
    const double start = microseconds_on(CLOCK_MONOTONIC);
    queue.push(job);
    times.sorted_wake_ups.push_back(worker.expect_number() - start);
  }
  std::ranges::sort(times.sorted_wake_ups);
  times.idle_cpu = worker.expect_number();
  expect(times.sorted_wake_ups.front() > 0, "the worker wakes only for a job");
  expect(worker.wait() == 0 && queue.empty(), "the worker takes every job");
  return times;
}

}  // namespace

void run_wake_up(const Settings& settings, Report& report) {
  if (!settings.includes("modstore")) return;
  const std::uint64_t jobs = settings.share(40);
  const milliseconds idle(std::clamp<std::uint64_t>(settings.share(40), 10, 1000));
  const WorkerTimes pmem = feed_worker(settings.pmem_directory, "pmem", jobs, idle);
  const WorkerTimes file = feed_worker(settings.file_directory, "file", jobs, idle);

  const auto row_at = [&](const char* name, double share) {
    return Row{name,
               "us",
               {{"pmem", percentile(pmem.sorted_wake_ups, share)}, {"file", percentile(file.sorted_wake_ups, share)}}};
  };
  Row middle = row_at("p50", 0.5);
  middle.ratios.push_back({"a millisecond (pmem)", middle.find("pmem")->value / 1e3, 1, Ratio::Bound::at_most});
  report.add(middle);
  report.add(row_at("p99", 0.99));
  report.add({"CPU time in " + std::to_string(idle.count()) + " ms of waiting",
              "us",
              {{"pmem", pmem.idle_cpu}, {"file", file.idle_cpu}}});
}

void wait_for_jobs(const std::vector<std::string>& arguments) {
  modstore::Engine engine = open_shared(arguments.at(0), arguments.at(1));
  const auto queue = engine.queue<std::uint64_t>("jobs");
  const modstore::Watch watch = engine.watch(queue, modstore::Until::not_empty);
  tell_parent(0);

  const std::uint64_t jobs = std::stoull(arguments.at(2));
  for (std::uint64_t job = 0; job < jobs; ++job) {
    const bool woken = watch.wait(patience);
    const double awake = microseconds_on(CLOCK_MONOTONIC);
    expect(woken && queue.pop() == job, "a worker wakes to the next job");
    tell_parent(awake);
  }

  const milliseconds idle(std::stoll(arguments.at(3)));
  const double cpu_before = microseconds_on(CLOCK_PROCESS_CPUTIME_ID);
  const double waited = time_each(1, [&] { expect(!watch.wait(idle), "an empty queue wakes nobody"); });
  const double cpu = microseconds_on(CLOCK_PROCESS_CPUTIME_ID) - cpu_before;
  expect(std::chrono::duration<double, std::nano>(waited) >= idle, "a wait lasts until its time-out");
  tell_parent(cpu);
}

}  // namespace bench
