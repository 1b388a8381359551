#include "analysis/flush_model.hpp"

#include <libpmem.h>

#include <memory>

#include "harness/data.hpp"
#include "harness/system.hpp"
#include "harness/timing.hpp"

namespace bench {
namespace {

constexpr std::size_t line_size = 64;
constexpr std::size_t line_count = 320;
constexpr std::size_t array_size = 1 << 20;
constexpr std::array<std::size_t, 6> overlaps{1, 2, 4, 8, 16, 32};

/// Dirties `lines`, then times flushing them with a fence after every `overlap`. Returns nanoseconds a line.
double time_flushes(const std::vector<char*>& lines, std::size_t overlap) {
  for (char* line : lines) ++*line;
  __sync_synchronize();
  const double start = now();
  for (std::size_t first = 0; first < lines.size(); first += overlap) {
    for (std::size_t i = first; i < first + overlap; ++i) pmem_flush(lines[i], 1);
    pmem_drain();
  }
  __sync_synchronize();  // Reading the clock does not wait for an sfence.
  return (now() - start) / static_cast<double>(lines.size());
}

/// The mean of the Karp-Flatt metric over the overlaps above 1. Noise can push it below 0, which is taken as 0.
FlushModel fit(const std::vector<Figure>& measured) {
  double sum = 0;
  for (std::size_t i = 1; i < overlaps.size(); ++i) {
    const double ideal = 1 / static_cast<double>(overlaps[i]);
    sum += ((measured[i].value / measured[0].value) - ideal) / (1 - ideal);
  }
  return {measured[0].value, std::clamp(sum / (overlaps.size() - 1), 0.0, 1.0)};
}

}  // namespace

void run_flush_model(const Settings& settings, Report& report) {
  const Scratch scratch(settings.pmem_directory);
  const auto unmap = [](void* address) { pmem_unmap(address, array_size); };
  const std::unique_ptr<void, decltype(unmap)> array(
      pmem_map_file(scratch.path("array").c_str(), array_size, PMEM_FILE_CREATE, 0600, nullptr, nullptr));
  check_system(array != nullptr, "cannot map a file in " + settings.pmem_directory);
  std::vector<char*> lines(line_count);
  for (std::size_t i = 0; i < line_count; ++i) {
    lines[i] = static_cast<char*>(array.get()) + (line_size * shuffled(i, array_size / line_size, 0));
  }

  std::vector<Contender> contenders;
  contenders.reserve(overlaps.size());
  for (const std::size_t overlap : overlaps) {
    contenders.push_back({"measured", [&lines, &settings, overlap] {
                            std::vector<double> trials(settings.share(100));
                            for (double& trial : trials) trial = time_flushes(lines, overlap);
                            return median(trials);
                          }});
  }
  const std::vector<Figure> measured = interleave(contenders, settings.rounds);
  const FlushModel model = fit(measured);
  for (std::size_t i = 0; i < overlaps.size(); ++i) {
    const double fences = 1 / static_cast<double>(overlaps[i]);
    report.add({"a fence every " + std::to_string(overlaps[i]),
                "ns/line",
                {measured[i], {"fit", model.stall(fences, 1)}, {"paper's fit", optane.stall(fences, 1)}}});
  }
  report.add({"serial share", "%", {{"fit", 100 * model.serial_share}, {"paper's fit", 100 * optane.serial_share}}});
}

}  // namespace bench
