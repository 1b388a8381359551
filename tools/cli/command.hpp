// How a command describes itself. Parsing, --help, the man page and bash completion all come from this description.
//
// To add one, put a file in commands/ with:
//
//   int run(const Arguments& arguments) { ... }
//   const Registration registration({.name = "...", .summary = "...", ..., .run = run});
#pragma once

#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace modstore::cli {

inline constexpr int exit_success = 0;
inline constexpr int exit_failure = 1;
inline constexpr int exit_usage = 2;
/// What a shell reports for a program that SIGPIPE ended.
inline constexpr int exit_closed_pipe = 141;

/// Ends a command with a message and its `failure_code`, as any other exception does.
struct Failure : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Ends a command with a message, a pointer to --help and its `usage_code`.
struct UsageError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

enum class Count : unsigned char { one, optional, any };

/// Those called POOL, FILE, DEST or NEW complete as paths, and so do the values of flags.
struct Positional {
  std::string_view name;  ///< "POOL"
  std::string_view help;
  Count count = Count::one;
  std::vector<std::string_view> choices = {};  ///< If there are any, no other value is accepted.
};

struct Flag {
  std::string_view name;   ///< "--at"
  std::string_view value;  ///< "SNAPSHOT"; empty for a switch.
  std::string_view help;
  std::vector<std::string_view> choices = {};
  std::string_view letter = {};  ///< A short form: "-p".
};

struct Example {
  std::string_view line;  ///< "modstore get shop.pool stock tea"
  std::string_view help;
};

struct ExitCode {
  int code;
  std::string_view meaning;
};

/// What the command line gave, by the names in the description: "POOL", "--at".
class Arguments {
 public:
  void add(std::string_view name, std::string value) { given_.emplace_back(name, std::move(value)); }

  [[nodiscard]] bool has(std::string_view name) const { return find(name).has_value(); }
  [[nodiscard]] std::optional<std::string> find(std::string_view name) const;
  /// Throws UsageError if it was not given.
  [[nodiscard]] const std::string& get(std::string_view name) const;
  [[nodiscard]] std::vector<std::string> all(std::string_view name) const;

 private:
  std::vector<std::pair<std::string_view, std::string>> given_;
};

struct Command {
  std::string_view name;
  std::string_view summary;      ///< One line, in lower case, without a full stop.
  std::string_view description;  ///< Plain sentences. A newline starts a paragraph.
  std::vector<Positional> positionals;
  std::vector<Flag> flags;
  std::vector<Example> examples;     ///< At least one.
  std::vector<ExitCode> exit_codes;  ///< Only if they are not the usual 0, 1 and 2.
  int usage_code = exit_usage;
  int failure_code = exit_failure;
  /// Returns the exit code.
  int (*run)(const Arguments&) = nullptr;
};

/// Adds a command to `commands()` before `main` starts.
struct Registration {
  explicit Registration(Command command);
};

/// Sorted by name.
const std::vector<Command>& commands();

/// Parses the words after the command's name. Nothing if they ask for help. Throws UsageError.
std::optional<Arguments> parse_arguments(const Command& command, const std::vector<std::string>& words);

}  // namespace modstore::cli
