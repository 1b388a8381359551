// `Engine::stats` tells only the file's length, which grows in steps. A check counts the nodes.

#include "pmem/live_bytes.hpp"

import modstore;

std::uint64_t bench::live_bytes_of_pool(const std::string& path) {
  return modstore::pool_tools::check(path).live_bytes;
}
