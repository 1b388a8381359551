// The completion script for bash. The build makes it by running the program.

#include "help.hpp"
#include "text.hpp"

namespace modstore::cli {
namespace {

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
  local current=${COMP_WORDS[COMP_CWORD]} flags='' positionals=() given=() wanted='' index word pool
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
      # The pool's path is as it was typed.
      word=${given[0]-}
      [[ $word == '~/'* ]] && word=$HOME${word#'~'}
      pool=${word//[\\\'\"]/}
      # Names come from the pool, so they are quoted and never expanded.
      while IFS=$'\t' read -r word _; do
        [[ $word == "$current"* ]] && COMPREPLY+=("$(printf %q "$word")")
      done < <("${COMP_WORDS[0]}" snapshot -- "$pool" list 2>/dev/null)
      ;;
  esac
  return 0
}
complete -F _modstore modstore
)sh";

}  // namespace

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
