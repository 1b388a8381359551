// check-trace. The rules themselves are tested in tests/crash.

#include <doctest/doctest.h>

#include <string>
#include <vector>

#include "program.hpp"

import modstore.test.scratch;

namespace modstore::test {
namespace {

TEST_CASE("check-trace passes the trace of several processes, and names the line of a violation") {
  const Scratch scratch;
  const Outcome sound = run_shell(scratch.directory(), R"(
      export MODSTORE_TRACE=trace
      modstore put a.pool stock tea 10 && modstore put a.pool stock tea 9 && modstore put b.pool stock tea 8 &&
      modstore check-trace trace)");
  CHECK(sound.code == 0);
  CHECK(contains(sound.out, "3 openings of pools"));
  CHECK(contains(sound.out, "no violations"));

  const Outcome cut = run_shell(scratch.directory(), "head -c -40 trace >cut && modstore check-trace cut");
  CHECK(cut.code == 0);
  CHECK(contains(cut.out, "ends early for 1 pool"));

  const Outcome broken = run_shell(scratch.directory(), "grep -v ' fence ' trace >bad; modstore check-trace bad");
  CHECK(broken.code == 1);
  CHECK(broken.out.starts_with("line "));
  CHECK(contains(broken.out, "\"a.pool\", commit 2: the root word is set before"));
}

TEST_CASE("check-trace says why it cannot check a file") {
  const Scratch scratch;
  REQUIRE(run_cli({"put", scratch.path("a.pool"), "stock", "tea", "10"}).code == 0);
  const auto complaint_about = [](const std::string& path) {
    const Outcome outcome = run_cli({"check-trace", path});
    CHECK(outcome.code == 3);
    return outcome.err;
  };
  CHECK(contains(complaint_about(scratch.path("a.pool")), "not a modstore trace"));
  CHECK(contains(complaint_about(scratch.path("absent")), "No such file"));
  CHECK(contains(complaint_about(scratch.directory()), "Is a directory"));
}

}  // namespace
}  // namespace modstore::test
