// What the program says about itself, all made from the table of commands.
#pragma once

#include <string>

#include "command.hpp"

namespace modstore::cli {

/// "POOL [NAME...] [--at SNAPSHOT]"
std::string synopsis(const Command& command);
/// "--at SNAPSHOT", "--format jsonl|mdb"
std::string label(const Flag& flag);
/// With the short form, if there is one: "-p, --print"
std::string full_label(const Flag& flag);
/// "POOL", "create|drop"
std::string label(const Positional& positional);
/// The command's own, or else the usual ones.
const std::vector<ExitCode>& exit_codes(const Command& command);

std::string program_help();
std::string command_help(const Command& command);

/// modstore(1), in roff.
std::string man_page();
std::string bash_completion();

}  // namespace modstore::cli
