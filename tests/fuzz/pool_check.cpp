// Checking, salvaging and repairing a pool that is wrong anywhere, and holding each to its word.

#include "pool_mutator.hpp"

import modstore.std;
import modstore;

namespace modstore::fuzz {
namespace {

using namespace pool_tools;

void salvage_and_check(const std::string& path) {
  const std::string target = unused_path();
  static_cast<void>(salvage(path, target));
  require(check(target).clean(), "a salvaged pool is clean");
}

void hold_to_their_word(const std::string& path) {
  const CheckReport report = check(path);
  // Without a seed, salvage would search for one for many seconds.
  if (report.version != 0) salvage_and_check(path);
  if (!report.clean() && !repair(path, {.roll_back = true}).after.clean()) return;
  require(read_everything(path), "a clean pool can be read");
  require(update_everything(path), "a clean pool can be updated");
  require(check(path).clean(), "a clean pool stays clean");
}

}  // namespace
}  // namespace modstore::fuzz

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace modstore::fuzz;
  using modstore::ErrorCode;
  try {
    hold_to_their_word(write_pool(data, size, Target::both));
  } catch (const modstore::Error& error) {
    require(error.code() == ErrorCode::not_a_pool || error.code() == ErrorCode::newer_format, error.what());
  }
  return 0;
}
