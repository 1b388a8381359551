// Opening pools for commands, and reaching containers whose types are known only by name.

export module modstore.cli.pool;

import modstore.std;
export import modstore;

export namespace modstore::cli {

using RawMap = Map<std::string, std::string>;
using RawOrderedMap = OrderedMap<std::string, std::string>;

/// Works beside a writer. Never creates or changes the file.
Engine open_to_read(const std::string& path) { return Engine::open(path, {.read_only = true, .create = false}); }

/// Never creates the file.
Engine open_to_change(const std::string& path) { return Engine::open(path, {.create = false}); }

/// "map", "set", "stack", "queue", "vector" or "ordered_map".
std::string_view name_of(Kind kind) {
  constexpr std::array<std::string_view, 6> names = {"map", "set", "stack", "queue", "vector", "ordered_map"};
  return names.at(static_cast<std::size_t>(kind) - 1);
}

/// "map<string, i64>"
std::string type_of(const ContainerInfo& container) {
  const auto& [key, value] = container.types;
  return std::string(name_of(container.kind)) + '<' + key + (key.empty() || value.empty() ? "" : ", ") + value + '>';
}

std::optional<ContainerInfo> find_container(const std::vector<ContainerInfo>& containers, std::string_view name) {
  for (const ContainerInfo& container : containers) {
    if (container.name == name) return container;
  }
  return std::nullopt;
}

}  // namespace modstore::cli
