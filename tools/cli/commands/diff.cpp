// diff: the changes between two snapshots.

#include <array>
#include <map>
#include <optional>

#include "command.hpp"
#include "element.hpp"
#include "json_writer.hpp"
#include "output.hpp"

import modstore.cli.pool;

namespace modstore::cli {
namespace {

/// The members that every line's object starts with.
std::string first_members(std::string_view change, std::string_view container) {
  std::string members;
  JsonWriter json(members);
  ElementType("string").append_json(json.member("change", change).key("container").raw(), container);
  return members;
}

/// Prints the changes to the elements of one container.
class ChangePrinter {
 public:
  explicit ChangePrinter(const RawContainer& container)
      : key_(container.types().key),
        value_(container.types().value),
        first_members_{first_members("added", container.name()), first_members("removed", container.name()),
                       first_members("changed", container.name())} {}

  void print(const RawDiff::Step& step) {
    line_.clear();
    JsonWriter json(line_);
    json.begin_object().raw(first_members_.at(static_cast<std::size_t>(step.kind)));
    if (key_.name().empty()) {
      json.member("index", step.index);
    } else {
      key_.append_json(json.key("key").raw(), step.key);
    }
    if (!value_.name().empty()) {
      if (step.before) value_.append_json(json.key("before").raw(), *step.before);
      if (step.after) value_.append_json(json.key("after").raw(), *step.after);
    }
    json.end_object();
    print_line(line_);
  }

 private:
  ElementType key_;
  ElementType value_;
  std::array<std::string, 3> first_members_;  // By ChangeKind.
  std::string line_;
};

void print_changes(const RawContainer& from, const RawContainer& to) {
  ChangePrinter printer(to);
  for (const RawDiff changes(from, to); const RawDiff::Step* step = changes.peek(); changes.next())
    printer.print(*step);
}

/// Prints every element as added or as removed.
void print_all(const RawContainer& view, ChangeKind kind) {
  ChangePrinter printer(view);
  for (RawCursor at = view.first(); at.valid(); at.next()) {
    RawDiff::Step step{.kind = kind, .key = at.key(), .index = at.index()};
    (kind == ChangeKind::added ? step.after : step.before) = at.value();
    printer.print(step);
  }
}

struct Versions {
  std::optional<RawContainer> before;
  std::optional<RawContainer> after;
};

void print_container_change(std::string_view name, const Versions& versions) {
  const std::string_view of_old = versions.after ? "retyped" : "dropped";
  print_line(json_object([&](JsonWriter& json) {
    json.raw(first_members(versions.before ? of_old : "created", name));
    if (versions.before) json.member("before", type_of(*versions.before));
    if (versions.after) json.member("after", type_of(*versions.after));
  }));
}

int run(const Arguments& arguments) {
  const Engine engine = open_to_read(arguments.get("POOL"));
  const Snapshot from = engine.snapshot(arguments.get("FROM"));
  const Snapshot to = arguments.has("TO") ? engine.snapshot(arguments.get("TO")) : engine.snapshot();
  std::map<std::string, Versions> containers;
  for (const ContainerInfo& container : from.containers())
    containers[container.name].before = from.find_raw(container.name);
  for (const ContainerInfo& container : to.containers()) containers[container.name].after = to.find_raw(container.name);

  for (const auto& [name, versions] : containers) {
    const auto& [before, after] = versions;
    if (before && after && before->kind() == after->kind() && before->types() == after->types()) {
      print_changes(*before, *after);
      continue;
    }
    print_container_change(name, versions);
    if (before) print_all(*before, ChangeKind::removed);
    if (after) print_all(*after, ChangeKind::added);
  }
  return exit_success;
}

const Registration registration({
    .name = "diff",
    .summary = "print the changes between two snapshots",
    .description = "Prints one line of JSON for each change, in time that follows the change and not the size of the "
                   "pool. It works while another process writes to the pool.\n"
                   "The line of an element has \"change\" (added, removed or changed), \"container\", \"key\" or "
                   "\"index\", and its value \"before\" and \"after\". A stack's indexes count from the bottom. "
                   "A queue's count from the front, so after a pop every element is compared.\n"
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
