// Writes a dump as JSON Lines. load/dump_reader.cpp has the grammar.

module;
#include "element.hpp"
#include "load/readers.hpp"
#include "output.hpp"
#include "text.hpp"

export module modstore.cli.dump_json;

import modstore.cli.dump_order;

namespace modstore::cli {

std::string heading_of(const ContainerInfo& container) {
  const ElementType text("string");
  std::string line = R"({"container":)" + text.to_json(container.name);
  line += R"(,"kind":)" + json_string(name_of(container.kind));
  if (!container.types.key.empty()) line += R"(,"key_type":)" + text.to_json(container.types.key);
  if (!container.types.value.empty()) line += R"(,"value_type":)" + text.to_json(container.types.value);
  return line + R"(,"size":)" + std::to_string(container.size) + '}';
}

export void dump_json(const Snapshot& version, const std::vector<ContainerInfo>& containers, Progress& progress) {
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

}  // namespace modstore::cli
