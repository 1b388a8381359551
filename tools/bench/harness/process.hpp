#pragma once

#include <sys/types.h>

#include <cstdint>
#include <cstdio>
#include <optional>
#include <string>
#include <vector>

namespace bench {

/// The path of the running program.
std::string own_program();

/// The path of a program in this one's directory or on the PATH.
std::optional<std::string> find_program(const std::string& name);

/// The command that calls `run_child` in a new process.
std::vector<std::string> child_command(const std::string& role, const std::vector<std::string>& arguments);

/// A child process, which is killed if it outlives this object.
class Process {
 public:
  explicit Process(const std::vector<std::string>& command);
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  /// The next number on its standard output; nothing if that has ended.
  std::optional<double> read_number();
  /// As `read_number`, but fails the run if the output has ended.
  double expect_number();
  /// The next line of its standard output, with the newline; empty if that has ended.
  std::string read_line();
  /// Closes the pipe, so that the child never waits on it. The child must ignore SIGPIPE.
  void ignore_output();
  /// Waits for its end, and returns its exit status, or 128 plus the signal that ended it.
  int wait();
  /// As `wait`, but looks at the child's resident anonymous memory every millisecond and keeps the most in `peak`.
  int wait_watching_memory(std::uint64_t& peak);

 private:
  pid_t id_ = 0;
  std::FILE* output_ = nullptr;
};

/// In a child: sends a number to `Process::read_number`.
void tell_parent(double number);

/// The resident anonymous memory of a process, or of "self", in bytes.
std::uint64_t anonymous_memory(const std::string& process);

}  // namespace bench
