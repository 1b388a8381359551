// put, get and del: one entry of a map or an ordered map.

#include "command.hpp"
#include "element.hpp"
#include "output.hpp"
#include "text.hpp"

import modstore.cli.pool;

namespace modstore::cli {
namespace {

ContainerInfo require_map(const Arguments& arguments, const std::optional<ContainerInfo>& container) {
  const std::string& pool = arguments.get("POOL");
  const std::string name = quoted_text(arguments.get("NAME"));
  if (!container) throw Failure(pool + ": there is no container named " + name);
  if (container->kind != Kind::map && container->kind != Kind::ordered_map) {
    throw Failure(pool + ": the container " + name + " is of type " + type_of(*container) + ", not a map");
  }
  return *container;
}

/// Calls `use` with a handle that reaches the map as raw bytes.
template <class Owner, class Use>
auto with_map(const Owner& owner, const ContainerInfo& map, Use use) {
  if (map.kind == Kind::map) return use(owner.template handle<RawMap>(map.name, map.types));
  return use(owner.template handle<RawOrderedMap>(map.name, map.types));
}

int report_missing_key(const Arguments& arguments) {
  report(arguments.get("POOL") + ": there is no key " + quoted_text(arguments.get("KEY")) + " in " +
         quoted_text(arguments.get("NAME")));
  return exit_failure;
}

int put(const Arguments& arguments) {
  const std::string& name = arguments.get("NAME");
  change_or_create(arguments.get("POOL"), {}, [&](Transaction& transaction) {
    const ContainerInfo fresh{.name = name, .kind = Kind::map, .types = RawMap::type_names()};
    const ContainerInfo map = require_map(arguments, find_container(transaction.containers(), name).value_or(fresh));
    const std::string key = ElementType(map.types.key).from_text(arguments.get("KEY"));
    const std::string value = ElementType(map.types.value).from_text(arguments.get("VALUE"));
    with_map(transaction, map, [&](const auto& handle) {
      transaction.create(handle);
      transaction[handle].insert_or_assign(key, value);
    });
  });
  return exit_success;
}

int get(const Arguments& arguments) {
  const Engine engine = open_to_read(arguments.get("POOL"));
  const std::optional<std::string> at = arguments.find("--at");
  const Snapshot version = at ? engine.snapshot(*at) : engine.snapshot();
  const ContainerInfo map = require_map(arguments, find_container(version.containers(), arguments.get("NAME")));
  const std::string key = ElementType(map.types.key).from_text(arguments.get("KEY"));
  const auto value = with_map(engine, map, [&](const auto& handle) { return version[handle].peek(key); });
  if (!value) return report_missing_key(arguments);
  print_line(ElementType(map.types.value).to_text(*value));
  return exit_success;
}

int del(const Arguments& arguments) {
  Engine engine = open_to_change(arguments.get("POOL"));
  const ContainerInfo map = require_map(arguments, find_container(engine.containers(), arguments.get("NAME")));
  const std::string key = ElementType(map.types.key).from_text(arguments.get("KEY"));
  const bool erased = with_map(engine, map, [&](const auto& handle) { return handle.erase(key); });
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
    .examples = {{"modstore del shop.pool prices tea", "Erase the key tea."}},
    .run = del,
});

}  // namespace
}  // namespace modstore::cli
