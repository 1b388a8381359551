// put, get and del: one entry of a map or an ordered map.

#include "command.hpp"
#include "element.hpp"
#include "output.hpp"
#include "text.hpp"
#include "waiting.hpp"

import modstore.cli.pool;

namespace modstore::cli {
namespace {

RawContainer require_map(const Arguments& arguments, const std::optional<RawContainer>& container) {
  const std::string& pool = arguments.get("POOL");
  const std::string name = quoted_text(arguments.get("NAME"));
  if (!container) throw Failure(pool + ": there is no container named " + name);
  if (!is_map(container->kind())) {
    throw Failure(pool + ": the container " + name + " is of type " + type_of(*container) + ", not a map");
  }
  return *container;
}

std::string key_for(const RawContainer& map, const Arguments& arguments) {
  return ElementType(map.types().key).from_text(arguments.get("KEY"));
}

int report_missing_key(const Arguments& arguments) {
  report(arguments.get("POOL") + ": there is no key " + quoted_text(arguments.get("KEY")) + " in " +
         quoted_text(arguments.get("NAME")));
  return exit_failure;
}

int put(const Arguments& arguments) {
  const std::string& name = arguments.get("NAME");
  change_or_create(arguments.get("POOL"), options_to_write(time_to_wait(arguments)), [&](Transaction& transaction) {
    const std::optional<RawContainer> found = transaction.find_raw(name);
    const RawContainer map =
        found ? require_map(arguments, found) : transaction.raw(name, Kind::map, {"string", "string"});
    const std::string key = key_for(map, arguments);
    const std::string value = ElementType(map.types().value).from_text(arguments.get("VALUE"));
    map.create();
    map.put(key, value);
  });
  return exit_success;
}

int get(const Arguments& arguments) {
  const Engine engine = open_to_read(arguments.get("POOL"));
  const std::optional<std::string> at = arguments.find("--at");
  const Snapshot version = at ? engine.snapshot(*at) : engine.snapshot();
  const RawContainer map = require_map(arguments, version.find_raw(arguments.get("NAME")));
  const auto print_value = [&](std::string_view value) { print_line(ElementType(map.types().value).to_text(value)); };
  return map.get(key_for(map, arguments), print_value) ? exit_success : report_missing_key(arguments);
}

int del(const Arguments& arguments) {
  Engine engine = open_to_change(arguments.get("POOL"), time_to_wait(arguments));
  const RawContainer map = require_map(arguments, engine.find_raw(arguments.get("NAME")));
  const bool erased = map.erase(key_for(map, arguments));
  engine.close();
  return erased ? exit_success : report_missing_key(arguments);
}

const Positional pool_argument{"POOL", "the pool file"};
const Positional name_argument{"NAME", "a map or an ordered map"};
const Positional key_argument{"KEY", "the key, written as its type requires"};

const Registration put_command({
    .name = "put",
    .summary = "set one entry of a map",
    .description = "Sets one entry of a map, durably. A missing pool is created, and a missing container is created as "
                   "a map of strings.\n"
                   "KEY and VALUE follow the types of the map: a string as it is, a number, true or false, a tuple as "
                   "a JSON array, and any other type as its bytes in hexadecimal. Put -- before a word that starts "
                   "with a dash.",
    .positionals = {pool_argument, name_argument, key_argument, {"VALUE", "the value, written as its type requires"}},
    .flags = {wait_flag()},
    .examples = {{"modstore put shop.pool prices tea 3.50", "Store a string under the key tea."},
                 {R"(modstore put shop.pool sales '[2020,"tea"]' 17)", "Set an entry whose key is a tuple."}},
    .run = put,
});

const Registration get_command({
    .name = "get",
    .summary = "print one value of a map",
    .description = "Prints the value of one key, and a newline, in the form that put accepts. It works while another "
                   "process writes to the pool. A missing key is a failure.",
    .positionals = {pool_argument, name_argument, key_argument},
    .flags = {{"--at", "SNAPSHOT", "read this named snapshot instead of the present"}},
    .examples = {{"modstore get shop.pool prices tea", "Print the value of the key tea."},
                 {"modstore get shop.pool prices tea --at monday", "Print what it was in a snapshot."}},
    .run = get,
});

const Registration del_command({
    .name = "del",
    .summary = "erase one entry of a map",
    .description = "Erases one entry of a map, durably. A missing key is a failure.",
    .positionals = {pool_argument, name_argument, key_argument},
    .flags = {wait_flag()},
    .examples = {{"modstore del shop.pool prices tea", "Erase the key tea."}},
    .run = del,
});

}  // namespace
}  // namespace modstore::cli
