// Writes a dump as the text that mdb_load reads. load/mdb_reader.cpp has the grammar.

module;
#include <algorithm>
#include <set>

#include "command.hpp"
#include "element.hpp"
#include "load/readers.hpp"
#include "output.hpp"
#include "text.hpp"

export module modstore.cli.dump_mdb;

import modstore.cli.dump_order;

namespace modstore::cli {

/// LMDB's limit, unless it was compiled with another.
constexpr std::size_t max_mdb_key_size = 511;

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
    if (!is_map(container.kind)) {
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

export void dump_mdb(const Snapshot& version, std::vector<ContainerInfo> containers, bool as_text, Progress& progress) {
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

}  // namespace modstore::cli
