#pragma once

#include <functional>

#include "pmem/store.hpp"

namespace bench {

/// Runs `body` and counts the fences and flushed lines that it asks of libpmem. A line written with non-temporal
/// stores counts as flushed. Only one thread may be using libpmem.
Traffic count_libpmem_calls(const std::function<void()>& body);

}  // namespace bench
