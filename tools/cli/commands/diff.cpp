// diff: the changes between two snapshots.

#include <array>
#include <map>
#include <optional>

#include "command.hpp"
#include "element.hpp"
#include "output.hpp"
#include "text.hpp"

import modstore.cli.pool;

namespace modstore::cli {
namespace {

using Stored = std::optional<std::string_view>;

std::string start_of_line(std::string_view change, std::string_view container) {
  return R"({"change":")" + std::string(change) + R"(","container":)" + ElementType("string").to_json(container);
}

/// Prints the changes to the elements of one container.
class ChangePrinter {
 public:
  explicit ChangePrinter(const ContainerInfo& container)
      : key_(container.types.key),
        value_(container.types.value),
        starts_{start_of_line("added", container.name), start_of_line("removed", container.name),
                start_of_line("changed", container.name)} {}

  template <class Key>
  void print(ChangeKind kind, Key key, Stored before = {}, Stored after = {}) {
    line_ = starts_.at(static_cast<std::size_t>(kind));
    append_place(key);
    if (before) value_.append_json(line_.append(R"(,"before":)"), *before);
    if (after) value_.append_json(line_.append(R"(,"after":)"), *after);
    print_line(line_ += '}');
  }

  /// For an element that is only in one of the two versions.
  template <class Key>
  void print_alone(ChangeKind kind, Key key, std::string_view value) {
    print(kind, key, kind == ChangeKind::removed ? Stored(value) : Stored(),
          kind == ChangeKind::added ? Stored(value) : Stored());
  }

 private:
  void append_place(std::string_view key) { key_.append_json(line_.append(R"(,"key":)"), key); }
  void append_place(std::size_t index) { line_.append(R"(,"index":)").append(std::to_string(index)); }

  ElementType key_;
  ElementType value_;
  std::array<std::string, 3> starts_;  // By ChangeKind.
  std::string line_;
};

/// Calls `use` with a handle that reaches `container` as bytes.
template <class Use>
void with_handle(const Engine& engine, const ContainerInfo& container, Use use) {
  with_raw_type(container.kind, [&]<class H>() { use(engine.handle<H>(container.name, container.types)); });
}

void print_changes(const Engine& engine, const ContainerInfo& container, const Snapshot& from, const Snapshot& to) {
  ChangePrinter printer(container);
  with_handle(engine, container, [&]<class H>(const H& handle) {
    for (const auto& change : diff(from[handle], to[handle])) {
      if constexpr (H::kind == Kind::set) {
        printer.print(change.kind, change.key);
      } else {
        printer.print(change.kind, change.key, change.before, change.after);
      }
    }
  });
}

void print_all(const Engine& engine, const ContainerInfo& container, const Snapshot& snapshot, ChangeKind kind) {
  ChangePrinter printer(container);
  with_handle(engine, container, [&]<class H>(const H& handle) {
    std::size_t seen = 0;
    for (const auto& element : snapshot[handle]) {
      if constexpr (H::kind == Kind::set) {
        printer.print(kind, element);
      } else if constexpr (H::kind == Kind::map || H::kind == Kind::ordered_map) {
        printer.print_alone(kind, element.first, element.second);
      } else {
        printer.print_alone(kind, H::kind == Kind::stack ? container.size - 1 - seen : seen, element);
      }
      ++seen;
    }
  });
}

struct Versions {
  std::optional<ContainerInfo> before;
  std::optional<ContainerInfo> after;
};

void print_container_change(std::string_view name, const Versions& versions) {
  const std::string_view of_old = versions.after ? "retyped" : "dropped";
  std::string line = start_of_line(versions.before ? of_old : "created", name);
  if (versions.before) line += R"(,"before":)" + json_string(type_of(*versions.before));
  if (versions.after) line += R"(,"after":)" + json_string(type_of(*versions.after));
  print_line(line + '}');
}

int run(const Arguments& arguments) {
  const Engine engine = open_to_read(arguments.get("POOL"));
  const Snapshot from = engine.snapshot(arguments.get("FROM"));
  const Snapshot to = arguments.has("TO") ? engine.snapshot(arguments.get("TO")) : engine.snapshot();
  std::map<std::string, Versions> containers;
  for (const ContainerInfo& container : from.containers()) containers[container.name].before = container;
  for (const ContainerInfo& container : to.containers()) containers[container.name].after = container;

  for (const auto& [name, versions] : containers) {
    const auto& [before, after] = versions;
    if (before && after && before->kind == after->kind && before->types == after->types) {
      print_changes(engine, *after, from, to);
      continue;
    }
    print_container_change(name, versions);
    if (before) print_all(engine, *before, from, ChangeKind::removed);
    if (after) print_all(engine, *after, to, ChangeKind::added);
  }
  return exit_success;
}

const Registration registration({
    .name = "diff",
    .summary = "print the changes between two snapshots",
    .description = "Prints one line of JSON for each change, in time that follows the change and not the size of the "
                   "pool. It works while another process writes to the pool.\n"
                   "The line of an element has \"change\" (added, removed or changed), \"container\", \"key\" or "
                   "\"index\", and its value \"before\" and \"after\". A stack's indexes count from the bottom.\n"
                   "A container that was created, dropped or retyped has a line that says so, with its type \"before\" "
                   "and \"after\". Its old elements follow as removed, and its new ones as added.",
    .positionals = {{"POOL", "the pool file"},
                    {"FROM", "the snapshot to start from"},
                    {"TO", "the snapshot to compare it with; by default, the present", Count::optional}},
    .examples = {{"modstore diff shop.pool monday", "Show what has changed since the snapshot monday."},
                 {"modstore diff shop.pool monday tuesday", "Compare two snapshots."}},
    .run = run,
});

}  // namespace
}  // namespace modstore::cli
