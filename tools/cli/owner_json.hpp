// The members by which fsck and inspect name who uses a node.
#pragma once

#include <modstore/check.hpp>

#include "json_writer.hpp"

namespace modstore::cli {

inline JsonWriter& write_owner(JsonWriter& json, const pool_tools::Owner& owner) {
  const std::optional<std::string> snapshot = owner.snapshot();
  return json.member("container", owner.container)
      .member("snapshot", snapshot)
      .member("system", owner.system_entry && !snapshot);
}

}  // namespace modstore::cli
