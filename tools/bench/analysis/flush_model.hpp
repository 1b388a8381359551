// The paper's model of overlapping flushes.
#pragma once

#include <algorithm>

#include "harness/report.hpp"

namespace bench {

/// Amdahl's law: of a lone flush's latency, one share is serial and the rest overlaps with the flushes beside it.
struct FlushModel {
  double latency_ns;
  double serial_share;

  /// The time that flushing `lines` takes when `fences` divide them evenly. A fence with no line to wait for is free.
  [[nodiscard]] double stall(double fences, double lines) const {
    return latency_ns * ((serial_share * lines) + ((1 - serial_share) * std::min(fences, lines)));
  }
};

/// As the paper measured it on Optane DCPMM.
inline constexpr FlushModel optane{353, 0.18};

/// Repeats the paper's flush experiment and fits the model to it.
void run_flush_model(const Settings& settings, Report& report);

}  // namespace bench
