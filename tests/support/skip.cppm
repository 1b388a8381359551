// How a test that cannot run here says so. ctest then lists it as skipped, and never as passed.
module;
#include <cstdio>

export module modstore.test.skip;

import modstore.std;

namespace modstore::test {

bool skipped = false;

/// Notes that the running test case cannot reach what it is there for. The caller returns next.
export void skip(std::string_view reason) {
  std::fprintf(stderr, "skipped: %s\n", std::string(reason).c_str());
  skipped = true;
}

/// What a suite exits with, given doctest's own status. A failure outweighs a skip.
export int exit_status(int of_tests) { return of_tests == 0 && skipped ? 77 : of_tests; }

}  // namespace modstore::test
