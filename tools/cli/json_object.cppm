// Writing the JSON reports of commands.
module;
#include "text.hpp"

export module modstore.cli.json_object;

import modstore.std;
import modstore.check;

export namespace modstore::cli {

/// Builds a JSON object from members whose values are JSON already.
class Object {
 public:
  Object& raw(std::string_view name, const std::string& json) {
    members_ += (members_.empty() ? "" : ",") + json_string(name) + ':' + json;
    return *this;
  }
  Object& flag(std::string_view name, bool value) { return raw(name, value ? "true" : "false"); }
  Object& number(std::string_view name, std::optional<std::uint64_t> value) {
    return raw(name, value ? std::to_string(*value) : "null");
  }
  Object& text(std::string_view name, std::optional<std::string_view> value) {
    return raw(name, value ? json_string(*value) : "null");
  }
  template <class Item, class Convert>
  Object& list(std::string_view name, const std::vector<Item>& items, Convert convert) {
    std::string json;
    for (const Item& item : items) json += (json.empty() ? "" : ",") + convert(item);
    return raw(name, '[' + json + ']');
  }
  Object& owner(const internal::Owner& owner) {
    const std::optional<std::string> snapshot = owner.snapshot();
    return text("container", owner.container)
        .text("snapshot", snapshot)
        .flag("system", owner.system_entry && !snapshot);
  }

  [[nodiscard]] std::string str() const { return '{' + members_ + '}'; }

 private:
  std::string members_;
};

}  // namespace modstore::cli
