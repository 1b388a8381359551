// The one unit that includes CLI11.

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <cctype>

#include "command.hpp"
#include "text.hpp"

namespace modstore::cli {
namespace {

/// Ties an option of CLI11 to the description that it came from.
struct Slot {
  std::string_view name;
  const std::vector<std::string_view>* choices;
  const CLI::Option* option;
};

std::vector<Slot> declare(CLI::App& app, const Command& command, std::size_t word_count) {
  std::vector<Slot> slots;
  for (const Positional& positional : command.positionals) {
    // CLI11 would split "[a,b]" in a list of values, so a list is declared as so many single values.
    const std::size_t repeats = positional.count == Count::any ? word_count : 1;
    for (std::size_t index = 0; index < repeats; ++index) {
      CLI::Option* option = app.add_option("positional" + std::to_string(slots.size()));
      slots.push_back({positional.name, &positional.choices, option});
    }
  }
  for (const Flag& flag : command.flags) {
    const std::string name = std::string(flag.name) + (flag.letter.empty() ? "" : ",") + std::string(flag.letter);
    CLI::Option* option = flag.value.empty() ? app.add_flag(name)->disable_flag_override()
                                             : app.add_option(name)->type_name(std::string(flag.value));
    slots.push_back({flag.name, &flag.choices, option});
  }
  return slots;
}

void require_choice(const Slot& slot, const std::string& value) {
  for (const std::string_view choice : *slot.choices) {
    if (choice == value) return;
  }
  if (slot.choices->empty()) return;
  throw UsageError(std::string(slot.name) + " is one of " + join(*slot.choices, ", ") + ", not " + quoted_text(value));
}

[[noreturn]] void refuse_missing_value(const std::string& name, const Flag& flag) {
  throw UsageError(name + " needs a value, as in " + name + '=' + std::string(flag.value));
}

/// Refuses what CLI11 would quietly misread: "-hat" as a call for help, and the next flag as a missing value.
void check_flags(const Command& command, const std::vector<std::string>& words) {
  for (auto word = words.begin(); word != words.end() && *word != "--"; ++word) {
    if (*word == "-h" || *word == "--help") return;
    if (word->size() < 2 || word->front() != '-' || std::isdigit(static_cast<unsigned char>((*word)[1])) != 0) continue;
    const std::string name = word->substr(0, word->find('='));
    const auto flag = std::ranges::find_if(command.flags,
                                           [&](const Flag& each) { return name == each.name || *word == each.letter; });
    if (flag == command.flags.end()) {
      throw UsageError("there is no option " + quoted_text(*word) +
                       "; put -- before an argument that starts with a dash");
    }
    if (flag->value.empty()) continue;
    if (name == *word) {
      ++word;
      if (word == words.end() || word->starts_with("--")) refuse_missing_value(name, *flag);
    } else if (*word == name + '=') {
      refuse_missing_value(name, *flag);
    }
  }
}

}  // namespace

std::optional<Arguments> parse_arguments(const Command& command, const std::vector<std::string>& words) {
  check_flags(command, words);
  CLI::App app;
  const std::vector<Slot> slots = declare(app, command, words.size());
  try {
    app.parse(std::vector<std::string>(words.rbegin(), words.rend()));
  } catch (const CLI::CallForHelp&) {
    return std::nullopt;
  } catch (const CLI::ParseError& error) {
    throw UsageError(error.what());
  }

  Arguments arguments;
  for (const Slot& slot : slots) {
    for (const std::string& value : slot.option->results()) {
      require_choice(slot, value);
      arguments.add(slot.name, value);
    }
  }
  for (const Positional& positional : command.positionals) {
    if (positional.count == Count::one) static_cast<void>(arguments.get(positional.name));
  }
  return arguments;
}

}  // namespace modstore::cli
