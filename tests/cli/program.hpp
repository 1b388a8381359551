// Runs the program `modstore`, and others, as a user would.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace modstore::test {

struct Outcome {
  int code = 0;  ///< The exit code, or 128 plus the signal.
  std::string out;
  std::string err;
};

/// Runs `modstore` with `input` on standard input.
Outcome run_cli(const std::vector<std::string>& arguments, std::string_view input = {});

/// Runs `modstore` with a terminal as standard output and standard error. All that it wrote is in `out`.
Outcome run_cli_on_terminal(const std::vector<std::string>& arguments);

/// Runs a bash script with pipefail set, in `directory`, with `modstore` on the PATH.
Outcome run_shell(const std::string& directory, const std::string& script, std::string_view input = {});

std::string read_file(const std::string& path);
void write_file(const std::string& path, std::string_view content);
bool file_exists(const std::string& path);

inline bool contains(std::string_view text, std::string_view part) { return text.find(part) != text.npos; }

}  // namespace modstore::test
