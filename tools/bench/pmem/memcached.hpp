#pragma once

#include "pmem/script.hpp"

namespace bench {

/// modstore-memcached's commands without its sockets: 16-byte keys, 512-byte values, 95% sets, a transaction a set.
void memcached_script(Script& script, Store& store, const Settings& settings);

}  // namespace bench
