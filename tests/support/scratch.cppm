// scratch.hpp as a module, and the listener that prints the seed of a failure.
module;
#include <doctest/doctest.h>

#include <cstdio>
#include <string>

#include "scratch.hpp"

export module modstore.test.scratch;

export import modstore.test.skip;

export namespace modstore::test {

using test::Backing, test::Random, test::Scratch, test::seed;

}  // namespace modstore::test

namespace modstore::test {
namespace {

/// Prints the seed after each test case that fails or crashes.
class SeedListener final : public doctest::IReporter {
 public:
  explicit SeedListener(const doctest::ContextOptions&) {}

  void test_case_end(const doctest::CurrentTestCaseStats& stats) override {
    if (!stats.testCaseSuccess) std::fprintf(stderr, "to repeat: MODSTORE_SEED=%s\n", std::to_string(seed()).c_str());
  }

  void report_query(const doctest::QueryData&) override {}
  void test_run_start() override {}
  void test_run_end(const doctest::TestRunStats&) override {}
  void test_case_start(const doctest::TestCaseData&) override {}
  void test_case_reenter(const doctest::TestCaseData&) override {}
  void test_case_exception(const doctest::TestCaseException&) override {}
  void subcase_start(const doctest::SubcaseSignature&) override {}
  void subcase_end() override {}
  void log_assert(const doctest::AssertData&) override {}
  void log_message(const doctest::MessageData&) override {}
  void test_case_skipped(const doctest::TestCaseData&) override {}
};

[[maybe_unused]] const int registered = doctest::registerReporter<SeedListener>("seed", 1, false);

}  // namespace
}  // namespace modstore::test
