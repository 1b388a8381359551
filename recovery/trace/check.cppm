// The paper's check of a trace, and what one fence a commit adds to it:
//
//   1. A write goes to space that was allocated for the commit being built, or to that commit's record or root word.
//   2. A write is flushed before the next fence, by the thread that fences.
//   3. The root word is set only after the record and all nodes are fenced, and versions follow one another.
//   4. Space that version n-1 reaches is not allocated again until commit n+1 is durable.

export module modstore.trace_check;

import modstore.std;

export namespace modstore::internal {

struct TraceViolation {
  enum class Rule : std::uint8_t { stray_write, unflushed_write, unordered_commit, early_reuse };

  Rule rule;
  std::uint64_t line;
  std::string message;  ///< Names the pool. It is safe to print.
};

struct TraceReport {
  static constexpr std::size_t max_listed = 100;

  std::uint64_t pools = 0;       ///< A pool counts each time that it was opened.
  std::uint64_t unfinished = 0;  ///< Those whose trace ends before they were closed, as after a kill.
  std::uint64_t commits = 0;
  std::uint64_t writes = 0;
  std::uint64_t flushes = 0;
  std::uint64_t fences = 0;
  std::uint64_t violations = 0;
  std::vector<TraceViolation> listed;  ///< The first `max_listed` of them.
};

/// Checks the trace that `read` delivers, in pieces of any size and then an empty one. Throws `invalid_argument`, with
/// `name` in the message, if that is not a trace.
TraceReport check_trace(const std::string& name, const std::function<std::string_view()>& read);

}  // namespace modstore::internal
