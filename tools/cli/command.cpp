#include "command.hpp"

namespace modstore::cli {
namespace {

std::vector<Command>& table() {
  static std::vector<Command> registered;
  return registered;
}

}  // namespace

Registration::Registration(Command command) {
  auto place = table().begin();
  while (place != table().end() && place->name < command.name) ++place;
  table().insert(place, std::move(command));
}

const std::vector<Command>& commands() { return table(); }

std::optional<std::string> Arguments::find(std::string_view name) const {
  for (const auto& [given, value] : given_) {
    if (given == name) return value;
  }
  return std::nullopt;
}

const std::string& Arguments::get(std::string_view name) const {
  for (const auto& [given, value] : given_) {
    if (given == name) return value;
  }
  throw UsageError(std::string(name) + " is required");
}

std::vector<std::string> Arguments::all(std::string_view name) const {
  std::vector<std::string> values;
  for (const auto& [given, value] : given_) {
    if (given == name) values.push_back(value);
  }
  return values;
}

}  // namespace modstore::cli
