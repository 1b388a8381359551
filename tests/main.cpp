// The main function of every suite, compiled once.
#define DOCTEST_CONFIG_IMPLEMENT
#include <doctest/doctest.h>

import modstore.test.seeded_system;

int main(int count, char** arguments) {
  modstore::test::seed_pools();
  return doctest::Context(count, arguments).run();
}
