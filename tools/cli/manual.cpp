// The man page and the completion script. The build makes both by running the program.

#include "help.hpp"
#include "text.hpp"

namespace modstore::cli {
namespace {

/// A line of text in roff. A newline in it starts a paragraph.
std::string roff(std::string_view text) {
  std::string line = "\\&";
  for (const char letter : text) {
    constexpr std::string_view special = "\\-'\"\n";
    constexpr const char* replacements[] = {"\\e", "\\-", "\\(aq", "\\(dq", "\n.PP\n\\&"};
    const std::size_t index = special.find(letter);
    line += index == special.npos ? std::string_view(&letter, 1) : replacements[index];
  }
  return line + '\n';
}

std::string item(std::string_view term, std::string_view meaning) { return ".TP\n.B " + roff(term) + roff(meaning); }

std::string exit_items(const std::vector<ExitCode>& codes) {
  std::string text;
  for (const ExitCode& exit : codes) text += item(std::to_string(exit.code), exit.meaning);
  return text;
}

std::string section(const Command& command) {
  std::string text = ".SS " + roff(command.name);
  text += ".B " + roff("modstore " + std::string(command.name)) + roff(synopsis(command));
  text += ".PP\n" + roff(command.description.empty() ? command.summary : command.description);
  for (const Positional& positional : command.positionals) text += item(label(positional), positional.help);
  for (const Flag& flag : command.flags) text += item(full_label(flag), flag.help);
  text += ".PP\nExamples:\n";
  for (const Example& example : command.examples) text += item(example.line, example.help);
  if (!command.exit_codes.empty()) text += ".PP\nExit status:\n" + exit_items(command.exit_codes);
  return text;
}

/// What the script offers for a value: "=a b" for choices, or else its name.
std::string offer(std::string_view name, const std::vector<std::string_view>& choices) {
  return '"' + (choices.empty() ? std::string(name) : '=' + join(choices, " ")) + '"';
}

std::string completion_case(const Command& command) {
  std::string flags;
  std::string values;
  std::string positionals;
  for (const Flag& flag : command.flags) {
    flags.append(flag.name) += ' ';
    if (!flag.value.empty()) values += " [" + std::string(flag.name) + "]=" + offer(flag.value, flag.choices);
  }
  for (const Positional& positional : command.positionals) {
    positionals += ' ' + offer(positional.name, positional.choices);
  }
  return "    " + std::string(command.name) + ") flags=\"" + flags + "--help\" values=(" + values + " ) positionals=(" +
         positionals + " ) ;;\n";
}

constexpr std::string_view completion_start = R"sh(# bash completion for modstore

_modstore() {
  local current=${COMP_WORDS[COMP_CWORD]} flags='' positionals=() given=() wanted='' index word
  local -A values=()
  COMPREPLY=()
  case ${COMP_WORDS[1]} in
)sh";

constexpr std::string_view completion_end = R"sh(
  for ((index = 2; index < COMP_CWORD; index++)); do
    word=${COMP_WORDS[index]}
    if [[ -n $wanted ]]; then
      [[ $word == = ]] || wanted=''
    elif [[ $word == -?* ]]; then
      wanted=${values[$word]-}
    else
      given+=("$word")
    fi
  done
  [[ -n $wanted && $current == = ]] && current=''
  if ((COMP_CWORD == 1)); then
    wanted="=$commands --help --version"
  elif [[ -z $wanted && $current == -* ]]; then
    wanted="=$flags"
  elif [[ -z $wanted ]]; then
    wanted=${positionals[${#given[@]}]-}
  fi
  [[ ${COMP_WORDS[1]} == snapshot && $wanted == NAME && ${given[1]} != create ]] && wanted=SNAPSHOT

  case $wanted in
    =*) mapfile -t COMPREPLY < <(compgen -W "${wanted#=}" -- "$current") ;;
    POOL | FILE | DEST | NEW)
      compopt -o filenames 2>/dev/null
      mapfile -t COMPREPLY < <(compgen -f -- "$current")
      ;;
    SNAPSHOT | FROM | TO)
      # Names come from the pool, so they are quoted and never expanded.
      while IFS=$'\t' read -r word _; do
        [[ $word == "$current"* ]] && COMPREPLY+=("$(printf %q "$word")")
      done < <("${COMP_WORDS[0]}" snapshot -- "${given[0]-}" list 2>/dev/null)
      ;;
  esac
  return 0
}
complete -F _modstore modstore
)sh";

}  // namespace

std::string man_page() {
  std::string text = ".TH MODSTORE 1 \"\" \"modstore " MODSTORE_VERSION "\" \"User Commands\"\n.nh\n.ad l\n";
  text += ".SH NAME\nmodstore \\- read, change and look after modstore pools\n";
  text += ".SH SYNOPSIS\n.B modstore\n" + roff("COMMAND [ARGUMENT...]");
  text += ".SH DESCRIPTION\n" +
          roff(
              "A pool is one file that holds durable maps, ordered maps, sets, stacks, queues and vectors. These "
              "commands need none of the code of the application that wrote it.\n"
              "Results go to standard output and messages to standard error. On a terminal, control characters and "
              "bytes that are not UTF-8 are escaped. A command that only reads never creates a pool.");
  text += ".SH OPTIONS\n" + item("-h, --help", "describe the program or, after a command, that command");
  text += item("--version", "show the version") + item("--man-page", "print this page");
  text += item("--bash-completion", "print the completion script for bash");
  text += ".SH COMMANDS\n";
  for (const Command& command : commands()) text += section(command);
  text += ".SH EXIT STATUS\nUnless a command gives its own:\n" + exit_items(exit_codes(Command()));
  text += item(std::to_string(exit_closed_pipe), "the reader of standard output went away; there is no message");
  return text + ".SH SEE ALSO\n.BR mdb_dump (1),\n.BR mdb_load (1)\n";
}

std::string bash_completion() {
  std::string script(completion_start);
  std::vector<std::string_view> names;
  for (const Command& command : commands()) {
    script += completion_case(command);
    names.push_back(command.name);
  }
  script += "  esac\n  local commands=\"" + join(names, " ") + "\"\n";
  return script += completion_end;
}

}  // namespace modstore::cli
