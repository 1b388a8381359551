// check-trace: the paper's check of what a program did to its pools.

#include <cstdint>
#include <string>
#include <string_view>

#include "command.hpp"
#include "output.hpp"
#include "text.hpp"

import modstore;

namespace modstore::cli {
namespace {

using pool_tools::TraceReport;

constexpr int exit_violations = 1;
constexpr int exit_unreadable = 3;

TraceReport check_file(const std::string& path) {
  Progress progress("checking", 0, Progress::Unit::bytes);
  return pool_tools::check_trace(path,
                                 [&](std::string_view, std::uint64_t done, std::uint64_t) { progress.set(done); });
}

int run(const Arguments& arguments) {
  const TraceReport report = check_file(arguments.get("FILE"));
  for (const pool_tools::TraceViolation& violation : report.listed) {
    print_line("line " + std::to_string(violation.line) + ": " + printable(violation.message));
  }
  if (report.violations > report.listed.size()) {
    print_line("and " + std::to_string(report.violations - report.listed.size()) + " more");
  }
  print_line(join({counted(report.pools, "opening of a pool", "openings of pools"),
                   counted(report.commits, "commit", "commits"), counted(report.writes, "write", "writes"),
                   counted(report.flushes, "flush", "flushes"), counted(report.fences, "fence", "fences")},
                  ", "));
  if (report.unfinished != 0) {
    print_line("the trace ends early for " + counted(report.unfinished, "pool", "pools") +
               ": still open, killed, or out of room for the trace");
  }
  print_line(report.violations == 0 ? "no violations" : counted(report.violations, "violation", "violations"));
  return report.violations == 0 ? exit_success : exit_violations;
}

const Registration registration({
    .name = "check-trace",
    .summary = "check the order of a program's writes, flushes and fences",
    .description = "A program that runs with MODSTORE_TRACE=FILE appends to FILE a trace of each pool that it opens "
                   "for writing. The trace holds addresses and sizes, and no keys or values.\n"
                   "This command checks that every write goes to newly allocated space or is part of the commit, "
                   "that every write is flushed before the next fence, that a commit is sealed only after its fence, "
                   "and that space is reused only once the commit after the one that freed it is durable.\n"
                   "A trace that a kill cut short is checked as far as it goes.",
    .positionals = {{"FILE", "the trace"}},
    .examples = {{"MODSTORE_TRACE=shop.trace modstore put shop.pool stock tea 10", "Record a trace."},
                 {"modstore check-trace shop.trace", "Check it."}},
    .exit_codes = {{exit_success, "the trace keeps every rule"},
                   {exit_violations, "it breaks a rule"},
                   {exit_usage, "the command line is wrong"},
                   {exit_unreadable, "the file cannot be read, or is not a trace"}},
    .failure_code = exit_unreadable,
    .run = run,
});

}  // namespace
}  // namespace modstore::cli
