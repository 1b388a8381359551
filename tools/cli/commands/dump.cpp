// dump: one version of a pool as JSON Lines, or as the text that mdb_load reads. load/ has the grammars.

#include <algorithm>
#include <functional>
#include <set>

#include "command.hpp"
#include "element.hpp"
#include "load/readers.hpp"
#include "output.hpp"
#include "text.hpp"

import modstore.cli.pool;

namespace modstore::cli {
namespace {

using Element = std::pair<std::string_view, std::string_view>;
using Visit = std::function<void(std::string_view key, std::string_view value)>;

/// The order of a hash table differs from pool to pool. Up to this size one is sorted, so that equal contents give
/// equal dumps; that takes 32 bytes of memory an element.
constexpr std::size_t max_sorted_size = std::size_t{1} << 20;
/// LMDB's limit, unless it was compiled with another.
constexpr std::size_t max_mdb_key_size = 511;

template <class View, class Item>
Element element_of(const Item& item) {
  if constexpr (View::kind == Kind::map || View::kind == Kind::ordered_map) {
    return item;
  } else {
    return View::kind == Kind::set ? Element(item, {}) : Element({}, item);
  }
}

template <class View>
void visit_sorted(const View& view, const Visit& visit) {
  std::vector<Element> elements;
  elements.reserve(view.size());
  for (const auto item : view) elements.push_back(element_of<View>(item));
  std::sort(elements.begin(), elements.end());
  for (const auto& [key, value] : elements) visit(key, value);
}

/// A stack iterates from the top only, so it is read in stretches, the lowest first.
void visit_from_bottom(const Stack<std::string>::View& stack, const Visit& visit) {
  constexpr std::size_t stretch = 16384;
  std::vector<Stack<std::string>::View::iterator> starts;
  const auto end = stack.end();
  std::size_t depth = 0;
  for (auto at = stack.begin(); at != end; ++at) {
    if (depth++ % stretch == 0) starts.push_back(at);
  }
  std::vector<std::string_view> values;
  for (; !starts.empty(); starts.pop_back()) {
    for (auto& at = starts.back(); at != end && values.size() < stretch; ++at) values.push_back(*at);
    for (; !values.empty(); values.pop_back()) visit({}, values.back());
  }
}

/// Visits the elements in an order that rebuilds the container.
void for_each_element(const Snapshot& version, const ContainerInfo& container, const Visit& visit) {
  with_raw_type(container.kind, [&]<class H>() {
    const auto view = version.find<H>(container.name, container.types).value();
    if constexpr (H::kind == Kind::stack) {
      visit_from_bottom(view, visit);
    } else {
      if constexpr (H::kind == Kind::map || H::kind == Kind::set) {
        if (view.size() <= max_sorted_size) return visit_sorted(view, visit);
      }
      for (const auto item : view) std::apply(visit, element_of<H>(item));
    }
  });
}

std::string heading_of(const ContainerInfo& container) {
  const ElementType text("string");
  std::string line = R"({"container":)" + text.to_json(container.name);
  line += R"(,"kind":)" + json_string(name_of(container.kind));
  if (!container.types.key.empty()) line += R"(,"key_type":)" + text.to_json(container.types.key);
  if (!container.types.value.empty()) line += R"(,"value_type":)" + text.to_json(container.types.value);
  return line + R"(,"size":)" + std::to_string(container.size) + '}';
}

void dump_json(const Snapshot& version, const std::vector<ContainerInfo>& containers, Progress& progress) {
  print_line(R"({"modstore_dump":)" + std::to_string(dump_version) + '}');
  std::string line;
  for (const ContainerInfo& container : containers) {
    print_line(heading_of(container));
    const ElementType key_type(container.types.key);
    const ElementType value_type(container.types.value);
    const std::string_view value_label = key_type.name().empty() ? R"("value":)" : R"(,"value":)";
    for_each_element(version, container, [&](std::string_view key, std::string_view value) {
      line = "{";
      if (!key_type.name().empty()) key_type.append_json(line += R"("key":)", key);
      if (!value_type.name().empty()) value_type.append_json(line += value_label, value);
      print(line += "}\n");
      progress.advance();
    });
  }
  print_line(R"({"end":true,"containers":)" + std::to_string(containers.size()) + '}');
}

bool has_integer_keys(const ContainerInfo& container) {
  return container.types.key == "u32" || container.types.key == "u64";
}

/// LMDB keeps the names of the other databases as keys of the unnamed one.
void require_room_for_names(const Snapshot& version, const std::vector<ContainerInfo>& containers) {
  const std::optional<ContainerInfo> unnamed = find_container(containers, mdb_unnamed);
  if (!unnamed || containers.size() == 1) return;
  const std::string problem =
      "the container \"main\" becomes the unnamed database, which lists the others and so cannot have ";
  if (has_integer_keys(*unnamed)) throw Failure(problem + "integer keys; dump it alone");
  std::set<std::string_view> names;
  for (const ContainerInfo& container : containers) names.insert(container.name);
  names.erase(mdb_unnamed);
  for_each_element(version, *unnamed, [&](std::string_view key, std::string_view) {
    if (names.contains(key)) throw Failure(problem + "the key " + quoted_text(key) + "; dump it alone");
  });
}

/// Refuses what LMDB cannot hold, before anything is written; and returns room enough for the rest. mdb_load does not
/// grow its map, and the file stays sparse.
std::uint64_t mdb_map_size(const Snapshot& version, const std::vector<ContainerInfo>& containers) {
  constexpr std::uint64_t mebibyte = 1 << 20;
  std::uint64_t size = 64 * mebibyte;
  for (const ContainerInfo& container : containers) {
    const std::string subject = "the container " + quoted_text(container.name);
    if (container.kind != Kind::map && container.kind != Kind::ordered_map) {
      throw Failure(subject + " is of type " + type_of(container) + ", and LMDB has only maps; name the maps to dump");
    }
    if (container.name.find_first_of(std::string_view("\n\r\0", 3)) != std::string::npos) {
      throw Failure(subject + " has a name that mdb_load cannot read");
    }
    size += mebibyte;
    for_each_element(version, container, [&](std::string_view key, std::string_view value) {
      if (key.empty() || key.size() > max_mdb_key_size) {
        throw Failure(subject + " has a key of " + std::to_string(key.size()) + " bytes, and LMDB takes 1 to " +
                      std::to_string(max_mdb_key_size));
      }
      size += 4 * (key.size() + value.size() + 16);
    });
  }
  return size - (size % mebibyte);
}

/// A backslash is written as \5c, because some releases of mdb_load misread a doubled one.
void print_mdb_item(std::string_view bytes, bool as_text, std::string& line) {
  line = " ";
  if (as_text) {
    for (const char& byte : bytes) {
      if (byte >= ' ' && byte <= '~' && byte != '\\') {
        line += byte;
      } else {
        append_hex(line += '\\', {&byte, 1});
      }
    }
  } else {
    append_hex(line, bytes);
  }
  print_line(line);
}

void dump_mdb(const Snapshot& version, std::vector<ContainerInfo> containers, bool as_text, Progress& progress) {
  const std::uint64_t map_size = mdb_map_size(version, containers);
  require_room_for_names(version, containers);
  // mdb_load gives a database without a name that of the one before.
  for (auto at = containers.begin(); at != containers.end(); ++at) {
    if (at->name == mdb_unnamed) std::rotate(containers.begin(), at, at + 1);
  }
  std::string line;
  for (const ContainerInfo& container : containers) {
    const bool integer_keys = has_integer_keys(container);
    print(as_text ? "VERSION=3\nformat=print\n" : "VERSION=3\nformat=bytevalue\n");
    if (container.name != mdb_unnamed) print_line("database=" + container.name);
    print("type=btree\nmapsize=" + std::to_string(map_size) + (integer_keys ? "\nintegerkey=1" : "") +
          "\nHEADER=END\n");
    for_each_element(version, container, [&](std::string_view key, std::string_view value) {
      print_mdb_item(integer_keys ? std::string(key.rbegin(), key.rend()) : key, as_text, line);
      print_mdb_item(value, as_text, line);
      progress.advance();
    });
    print("DATA=END\n");
  }
}

std::vector<ContainerInfo> chosen_containers(const Arguments& arguments, const Snapshot& version) {
  std::vector<ContainerInfo> containers = version.containers();
  const std::vector<std::string> names = arguments.all("NAME");
  if (names.empty()) return containers;
  for (const std::string& name : names) {
    if (find_container(containers, name)) continue;
    throw Failure(arguments.get("POOL") + ": there is no container named " + quoted_text(name));
  }
  std::erase_if(containers, [&](const ContainerInfo& container) {
    return std::find(names.begin(), names.end(), container.name) == names.end();
  });
  return containers;
}

int run(const Arguments& arguments) {
  const bool as_mdb = arguments.find("--format") == "mdb";
  if (arguments.has("--print") && !as_mdb) throw UsageError("--print needs --format mdb");
  const Engine engine = open_to_read(arguments.get("POOL"));
  const Snapshot version = arguments.has("--at") ? engine.snapshot(arguments.get("--at")) : engine.snapshot();
  const std::vector<ContainerInfo> containers = chosen_containers(arguments, version);

  std::uint64_t elements = 0;
  for (const ContainerInfo& container : containers) elements += container.size;
  Progress progress("dumping", elements);
  if (as_mdb) {
    dump_mdb(version, containers, arguments.has("--print"), progress);
  } else {
    dump_json(version, containers, progress);
  }
  return exit_success;
}

const Registration registration({
    .name = "dump",
    .summary = "write containers as JSON Lines, or for LMDB",
    .description = "Writes one consistent version of the containers to standard output, one element a line, in a form "
                   "that load reads back without loss. It works while another process writes to the pool. Named "
                   "snapshots are not included: backup keeps those.\n"
                   "With --format mdb it writes maps as the text that mdb_load reads. The container main becomes the "
                   "unnamed database.",
    .positionals = {{"POOL", "the pool file"}, {"NAME", "the containers to write (default: all)", Count::any}},
    .flags = {{"--at", "SNAPSHOT", "write this named snapshot instead of the present"},
              {"--format", "FORMAT", "jsonl, the default, or mdb for the text of mdb_load", {"jsonl", "mdb"}},
              {"--print", "", "with --format mdb, write printing characters as they are", {}, "-p"}},
    .examples = {{"modstore dump shop.pool > shop.jsonl", "Write every container."},
                 {"modstore dump shop.pool prices --at monday", "Show one container as it was in a snapshot."},
                 {"modstore dump shop.pool --format mdb | mdb_load -n shop.mdb", "Move out to LMDB."}},
    .run = run,
});

}  // namespace
}  // namespace modstore::cli
