// Timing stores side by side.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "harness/report.hpp"

namespace bench {

/// Nanoseconds on a steady clock.
double now();

double median(std::vector<double> samples);
/// The least of the `sorted` samples that `share` of them do not exceed.
double percentile(const std::vector<double>& sorted, double share);

struct Contender {
  std::string label;
  /// Takes one sample.
  std::function<double()> sample;
};

/// Samples the contenders in turn, `rounds` times, and gives each one's median. Another goes first in each round.
std::vector<Figure> interleave(const std::vector<Contender>& contenders, unsigned rounds);

/// Calls `operation` `count` times, and returns the nanoseconds that a call took on average.
template <class Operation>
double time_each(std::uint64_t count, Operation&& operation) {
  const double start = now();
  for (std::uint64_t i = 0; i < count; ++i) operation();
  return (now() - start) / static_cast<double>(count);
}

/// Calls `work` once, and returns the nanoseconds that each of the `count` operations in it took on average.
template <class Work>
double time_all(std::uint64_t count, Work&& work) {
  return time_each(1, work) / static_cast<double>(count);
}

/// The durations of single operations, in nanoseconds.
struct Latencies {
  std::string label;
  std::vector<double> durations;
};

struct Committer {
  std::string label;
  std::function<void()> commit;
};

/// Interleaves rounds of `count` commits, and keeps the duration of every one in `latencies`.
std::vector<Figure> time_singly(const std::vector<Committer>& committers, unsigned rounds, std::uint64_t count,
                                std::vector<Latencies>& latencies);

/// Adds rows for the median, the 99th and 99.9th percentiles and the longest.
void add_percentiles(Report& report, const std::string& name, std::vector<Latencies> stores);

}  // namespace bench
