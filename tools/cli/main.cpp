// Finds the command, runs it, and turns what it throws into a message and an exit code.

#include <fcntl.h>
#include <unistd.h>

#include <csignal>
#include <new>

#include "command.hpp"
#include "help.hpp"
#include "output.hpp"
#include "text.hpp"
#include "waiting.hpp"

import modstore;

namespace modstore::cli {
namespace {

void prepare_process() {
  // A closed pipe and a file size limit then fail a write, and pools are closed in good order.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  // A pool must not be given the number of a standard stream that was closed. Using the stand-in still fails.
  for (const int descriptor : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (::fcntl(descriptor, F_GETFD) < 0) ::open("/dev/null", descriptor == STDIN_FILENO ? O_WRONLY : O_RDONLY);
  }
}

const Command* find_command(std::string_view name) {
  for (const Command& command : commands()) {
    if (command.name == name) return &command;
  }
  return nullptr;
}

int run_command(const Command& command, const std::vector<std::string>& words) {
  if (const std::optional<Arguments> arguments = parse_arguments(command, words)) return command.run(*arguments);
  print(command_help(command));
  return exit_success;
}

int run_without_command(const std::vector<std::string>& words) {
  if (words.empty()) throw UsageError("a command is required");
  if (words[0] == "--version") {
    print_line("modstore " MODSTORE_VERSION);
  } else if (words[0] == "--man-page") {
    print(man_page());
  } else if (words[0] == "--bash-completion") {
    print(bash_completion());
  } else if (words[0] == "help" || words[0] == "--help" || words[0] == "-h") {
    const Command* topic = words.size() > 1 ? find_command(words[1]) : nullptr;
    if (words.size() > 1 && topic == nullptr) throw UsageError("there is no command " + quoted_text(words[1]));
    print(topic != nullptr ? command_help(*topic) : program_help());
  } else {
    throw UsageError("there is no command " + quoted_text(words[0]));
  }
  return exit_success;
}

/// What was printed before a failure still comes out, if it can.
void report_failure(std::string_view message) {
  try {
    flush_output();
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the first failure is the one to report
  }
  report(message);
}

int run(const std::vector<std::string>& words) {
  const Command* command = words.empty() ? nullptr : find_command(words[0]);
  try {
    const int code =
        command != nullptr ? run_command(*command, {words.begin() + 1, words.end()}) : run_without_command(words);
    flush_output();
    return code;
  } catch (const ClosedPipe&) {
    return exit_closed_pipe;
  } catch (const UsageError& error) {
    const std::string topic = command != nullptr ? std::string(command->name) + ' ' : "";
    report_failure(error.what() + ("; see 'modstore " + topic + "--help'"));
    return command != nullptr ? command->usage_code : exit_usage;
  } catch (const Error& error) {
    const bool is_busy = error.code() == ErrorCode::in_use || error.code() == ErrorCode::timed_out;
    report_failure(is_busy && command != nullptr ? with_advice_for(*command, error.what()) : error.what());
  } catch (const std::bad_alloc&) {
    report_failure("out of memory");
  } catch (const std::exception& error) {
    report_failure(error.what());
  }
  return command != nullptr ? command->failure_code : exit_failure;
}

}  // namespace
}  // namespace modstore::cli

int main(int count, char** words) {
  modstore::cli::prepare_process();
  return modstore::cli::run({words + (count > 0 ? 1 : 0), words + count});
}
