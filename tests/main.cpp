// The main function of every suite, compiled once.
#define DOCTEST_CONFIG_IMPLEMENT
#include <doctest/doctest.h>

import modstore.test.seeded_system;
import modstore.test.skip;

int main(int count, char** arguments) {
  modstore::test::seed_pools();
  return modstore::test::exit_status(doctest::Context(count, arguments).run());
}
