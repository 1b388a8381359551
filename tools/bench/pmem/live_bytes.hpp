#pragma once

#include <cstdint>
#include <string>

namespace bench {

/// The bytes in the nodes that the newest version of a modstore pool can reach. A writer may have the pool open.
std::uint64_t live_bytes_of_pool(const std::string& path);

}  // namespace bench
