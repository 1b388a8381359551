#include "harness/timing.hpp"

#include <algorithm>
#include <cmath>
#include <ctime>

namespace bench {

double now() {
  timespec time{};
  ::clock_gettime(CLOCK_MONOTONIC, &time);
  static const time_t first_second = time.tv_sec;  // Keeps the nanoseconds within a double's precision.
  return (static_cast<double>(time.tv_sec - first_second) * 1e9) + static_cast<double>(time.tv_nsec);
}

double median(std::vector<double> samples) {
  std::sort(samples.begin(), samples.end());
  return (samples.at(samples.size() / 2) + samples.at((samples.size() - 1) / 2)) / 2;
}

double percentile(const std::vector<double>& sorted, double share) {
  return sorted.at(static_cast<std::size_t>(std::ceil(share * static_cast<double>(sorted.size()))) - 1);
}

std::vector<Figure> interleave(const std::vector<Contender>& contenders, unsigned rounds) {
  std::vector<Figure> figures(contenders.size());
  for (unsigned round = 0; round < rounds; ++round) {
    for (std::size_t turn = 0; turn < contenders.size(); ++turn) {
      const std::size_t next = (round + turn) % contenders.size();
      figures[next].samples.push_back(contenders[next].sample());
    }
  }
  for (std::size_t i = 0; i < figures.size(); ++i) {
    figures[i].label = contenders[i].label;
    figures[i].value = median(figures[i].samples);
  }
  return figures;
}

std::vector<Figure> time_singly(const std::vector<Committer>& committers, unsigned rounds, std::uint64_t count,
                                std::vector<Latencies>& latencies) {
  latencies.assign(committers.size(), {});
  std::vector<Contender> contenders;
  for (std::size_t i = 0; i < committers.size(); ++i) {
    latencies[i] = {committers[i].label, std::vector<double>(rounds * count)};
    const auto sample = [&commit = committers[i].commit, count, next = latencies[i].durations.begin()]() mutable {
      return time_each(count, [&] { *next++ = time_each(1, commit); });
    };
    contenders.push_back({committers[i].label, sample});
  }
  return interleave(contenders, rounds);
}

void add_percentiles(Report& report, const std::string& name, std::vector<Latencies> stores) {
  for (Latencies& store : stores) std::sort(store.durations.begin(), store.durations.end());
  for (const auto& [suffix, share] : {std::pair(", p50", 0.5), {", p99", 0.99}, {", p99.9", 0.999}, {", longest", 1}}) {
    Row row{name + suffix, "us"};
    for (const Latencies& store : stores) {
      row.figures.push_back({store.label, percentile(store.durations, share) / 1e3});
    }
    report.add(row);
  }
}

}  // namespace bench
