// The flag --wait of the commands that write.
#pragma once

#include <chrono>
#include <optional>
#include <string>

#include "command.hpp"

namespace modstore::cli {

Flag wait_flag();

/// The value of --wait, if it was given. Throws UsageError.
std::optional<std::chrono::milliseconds> time_to_wait(const Arguments& arguments);

/// Takes the engine's message for `in_use` or `timed_out`, and replaces advice that names C++ options with what a user
/// of `command` can do.
std::string with_advice_for(const Command& command, std::string message);

}  // namespace modstore::cli
