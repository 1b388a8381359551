#include <doctest/doctest.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

import modstore;
import modstore.recovery;
import modstore.trace_check;
import modstore.crash.hasty_writer;
import modstore.crash.run;
import modstore.test.scratch;

namespace modstore::crash {
namespace {

using internal::TraceReport;
using Rule = internal::TraceViolation::Rule;

constexpr std::initializer_list<Medium> media = {Medium::pmem, Medium::file};

std::string contents_of(const std::string& path) {
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  return text.str();
}

/// Sets MODSTORE_TRACE for as long as it lives.
struct Tracing {
  Tracing() { ::setenv("MODSTORE_TRACE", trace.c_str(), 1); }
  ~Tracing() { ::unsetenv("MODSTORE_TRACE"); }

  test::Scratch scratch;
  std::string trace = scratch.path("trace");
  std::string pool = scratch.path("pool");
};

TraceReport check(std::string_view text, std::size_t piece_size = 1000) {
  return internal::check_trace("trace", [&] {
    const std::string_view piece = text.substr(0, piece_size);
    text.remove_prefix(piece.size());
    return piece;
  });
}

std::string first_violation(const TraceReport& report) { return report.listed.empty() ? "" : report.listed[0].message; }

bool breaks(const TraceReport& report, Rule rule) { return !report.listed.empty() && report.listed[0].rule == rule; }

void work(Engine& engine, PoolModel& model, int commits, const Mix& mix, Dice& dice) {
  for (int done = 0; done < commits; ++done) {
    engine.update([&](Transaction& tx) {
      for (std::uint64_t left = dice.between(1, 8); left > 0; --left) update_at_random(tx, model, mix, dice);
    });
  }
}

std::string short_trace(Medium medium) {
  const Tracing tracing;
  {
    Engine engine = Engine::open(tracing.pool, {.medium = medium});
    const auto stack = engine.stack<std::string>("stack");
    for (int count = 0; count < 6; ++count) stack.push("element");
  }
  return contents_of(tracing.trace);
}

/// Each variant of `trace` that lacks one of the events called `verb` that come before the last commit.
std::vector<std::string> without_each(const std::string& trace, const std::string& verb) {
  std::vector<std::string> variants;
  for (std::size_t at = trace.find(verb); at < trace.rfind(" commit "); at = trace.find(verb, at + 1)) {
    variants.push_back(trace.substr(0, trace.rfind('\n', at)) + trace.substr(trace.find('\n', at)));
  }
  return variants;
}

template <class Work>
TraceReport check_hasty(Medium medium, std::uint64_t regions, Work drive) {
  const Tracing tracing;
  {
    const auto choice = medium == Medium::pmem ? internal::MediumChoice::pmem : internal::MediumChoice::file;
    HastyWriter writer(tracing.pool, regions,
                       {.mode = internal::OpenMode::write_or_create, .medium = choice, .trace = tracing.trace});
    for (const std::string name : {"one", "two", "three", "four"}) writer.commit(name);
    drive(writer);
  }
  return check(contents_of(tracing.trace));
}

std::string refusal_of(std::string_view text) {
  try {
    check(text);
  } catch (const Error& error) {
    CHECK(error.code() == ErrorCode::invalid_argument);
    return error.what();
  }
  return "accepted";
}

}  // namespace

TEST_CASE("the engine's trace keeps every rule, through spills, growth, reuse and reopening of two pools") {
  for (const Medium medium : media) {
    const Tracing tracing;
    Dice dice(test::seed());
    PoolModel first_model;
    PoolModel second_model;
    std::uint64_t commits = 0;
    for (const std::uint64_t large_size : {1000, 400'000, 5000}) {
      const Mix mix{.keys = 300, .large_size = large_size, .snapshot_odds = 100};
      Engine first = Engine::open(tracing.pool, {.medium = medium});
      Engine second = Engine::open(tracing.pool + "2", {.medium = medium, .memory_budget = 2048});
      for (int turn = 0; turn < 20; ++turn) {
        work(first, first_model, 20, mix, dice);
        work(second, second_model, 10, mix, dice);
      }
      first.close();
      second.close();
      commits += first.stats().commits + second.stats().commits;
      CHECK(first.stats().ordering_points == first.stats().commits + 1);
    }
    const TraceReport report = check(contents_of(tracing.trace));
    CHECK(first_violation(report) == "");
    CHECK(report.pools == 6);
    CHECK(report.unfinished == 0);
    CHECK(report.commits == commits);
  }
}

TEST_CASE("the traces of recovery, of a full pool and of commits that change threads keep every rule") {
  for (const Device device : {Device::pmem, Device::disk}) {
    const Tracing tracing;
    Tally tally;
    {
      Run run({.device = device, .effort = {.samples = 1}, .kill_odds = 2, .hop_threads = true}, test::seed(), tally);
      run.plan.options.max_size = 256 << 10;
      run.create();
      for (int count = 0; count < 6; ++count) run.commit(3);
      run.plan.mix = {.large_odds = 1, .large_size = 40'000, .removal_percent = 20};
      for (int count = 0; count < 100; ++count) run.fill(1);
    }
    const std::string trace = contents_of(tracing.trace);
    CHECK(first_violation(check(trace)) == "");
    CHECK(tally.verified > 0);
    CHECK(tally.refused > 0);
  }
}

TEST_CASE("the trace checker catches each dropped flush and each dropped fence") {
  for (const Medium medium : media) {
    const std::string trace = short_trace(medium);
    CHECK(first_violation(check(trace)) == "");
    const std::vector<std::string> lacking_a_flush = without_each(trace, " flush ");
    CHECK(lacking_a_flush.size() > 20);
    for (const std::string& variant : lacking_a_flush) CHECK(breaks(check(variant), Rule::unflushed_write));
    const std::vector<std::string> lacking_a_fence = without_each(trace, " fence ");
    CHECK(lacking_a_fence.size() == 8);
    for (const std::string& variant : lacking_a_fence) CHECK(breaks(check(variant), Rule::unordered_commit));
    CHECK(breaks(check_hasty(medium, 3, [](HastyWriter& writer) { writer.commit("five", false); }),
                 Rule::unordered_commit));
  }
}

TEST_CASE("the trace checker catches a fence on another thread than the flushes") {
  std::string trace = short_trace(Medium::pmem);
  trace.insert(trace.find(" fence ") + 7, "9");
  CHECK(first_violation(check(trace)).find("another thread") != std::string::npos);
}

TEST_CASE("the trace checker catches space that is reused even one commit early, and a write in place") {
  for (const Medium medium : media) {
    const auto nothing = [](HastyWriter&) {};
    CHECK(first_violation(check_hasty(medium, 3, nothing)) == "");
    CHECK(breaks(check_hasty(medium, 2, nothing), Rule::early_reuse));
    CHECK(breaks(check_hasty(medium, 1, nothing), Rule::early_reuse));
    CHECK(breaks(check_hasty(medium, 3, [](HastyWriter& writer) { writer.write_in_place(); }), Rule::stray_write));
  }
}

TEST_CASE("a trace that is cut short at any byte passes, and so does one that is appended to it") {
  const std::string trace = short_trace(Medium::pmem);
  const std::string next = short_trace(Medium::file);
  for (std::size_t size = trace.find(';') + 1; size < trace.size(); ++size) {
    const TraceReport report = check(trace.substr(0, size) + next, 1 + (size % 300));
    REQUIRE(first_violation(report) == "");
    REQUIRE(report.pools == 2);
    REQUIRE(report.unfinished == 1);
  }
}

TEST_CASE("what is not a trace is refused, with the line if it starts as one") {
  for (const std::string& text :
       {std::string(), std::string("\n\n"), std::string("hello;\n"), std::string(1 << 20, '\0'),
        std::string("\nmodstore-trace-12 1 pool;"), test::Random().bytes(10'000)}) {
    CHECK(refusal_of(text).starts_with("trace: not a modstore trace"));
  }
  for (const std::string event : {"1 jump 4;", "2 fence 0;", "1 write 4;", "1 fence 0 0;", "1 write -4 8;", "garbage",
                                  "1 write 18446744073709551615 8;"}) {
    CHECK(refusal_of("\nmodstore-trace-1 1 pool;\n" + event).starts_with("trace: line 3 is not an event"));
  }
}

TEST_CASE("tracing never appends to a file that holds something else, and reading leaves no trace") {
  const Tracing tracing;
  std::ofstream(tracing.trace) << "precious";
  CHECK_THROWS_WITH_AS(static_cast<void>(Engine::open(tracing.pool)), doctest::Contains("MODSTORE_TRACE"), Error);
  CHECK(contents_of(tracing.trace) == "precious");
  std::filesystem::remove(tracing.trace);
  CHECK(Engine::open(tracing.pool, {.read_only = true}).containers().empty());
  CHECK(!std::filesystem::exists(tracing.trace));
}

}  // namespace modstore::crash
