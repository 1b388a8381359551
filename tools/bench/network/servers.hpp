#pragma once

#include "harness/report.hpp"

namespace bench {

/// modstore-memcached beside Redis over loopback, with 1 and 64 connections. Both sync before they acknowledge.
void run_servers(const Settings& settings, Report& report);

}  // namespace bench
