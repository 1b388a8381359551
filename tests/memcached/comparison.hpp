// Sends the same requests to this server and to memcached, and compares the replies.
#pragma once

#include <functional>
#include <string>

#include "harness.hpp"

namespace memcached::test {

/// Sends thousands of pipelined batches of `next_request()`, and checks that each of `outcomes` is a word of some
/// reply.
///
/// `@KEY@` in a request stands for the CAS value that each server last gave for KEY. Keys that start with `counter` may
/// hold numbers that shrink. Times to live must be far from odd multiples of 500 seconds, as they are rounded.
void compare_with_memcached(const std::function<std::string()>& next_request, const Strings& outcomes);

}  // namespace memcached::test
