// The public API tells only the file's length, which grows in steps. This is the one place that looks inside a pool.

#include "pmem/live_bytes.hpp"

#include <span>

import modstore.heap;
import modstore.recovery;

std::uint64_t bench::live_bytes_of_pool(const std::string& path) {
  using namespace modstore::internal;
  const Pool pool(path, {});
  Follower follower(pool);
  const CommitRecord record = follower.pin().record;
  Census census(pool.reader());
  count_reachable(pool.reader(), record.links(), census);
  std::uint64_t units = 0;
  for (std::uint64_t unit = 0; unit < record.frontier; ++unit) units += census.used.test(unit) ? 1 : 0;
  return units * unit_size;
}
