// The paper's check of a trace, and what one fence a commit adds to it:
//
//   1. A write goes to space that was allocated for the commit being built, or to that commit's record or root word.
//   2. A write is flushed before the next fence, by the thread that fences.
//   3. The root word is set only after the record and all nodes are fenced, and versions follow one another.
//   4. Space that version n-1 reaches is not allocated again until commit n+1 is durable.
#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <vector>

#include "modstore/check.hpp"

namespace modstore::pool_tools {

struct TraceViolation {
  enum class Rule : std::uint8_t { stray_write, unflushed_write, unordered_commit, early_reuse };

  Rule rule = Rule::stray_write;
  std::uint64_t line = 0;
  std::string message;  ///< Names the pool. It is safe to print.
};

struct TraceReport {
  std::uint64_t pools = 0;       ///< A pool counts each time that it was opened.
  std::uint64_t unfinished = 0;  ///< Those whose trace ends before they were closed, as after a kill.
  std::uint64_t commits = 0;
  std::uint64_t writes = 0;
  std::uint64_t flushes = 0;
  std::uint64_t fences = 0;
  std::uint64_t violations = 0;
  std::vector<TraceViolation> listed;  ///< The first 100 of them.
};

/// Checks the file that programs wrote under MODSTORE_TRACE, as `modstore check-trace` does. It may be a pipe. Throws
/// `not_found`, `permission_denied` or `io` if it cannot be read, and `invalid_argument` if it is not a trace.
[[nodiscard]] TraceReport check_trace(const std::filesystem::path& path, const Progress& progress = {});

}  // namespace modstore::pool_tools
