// The formats that `load` reads. The readers know nothing of pools. They throw BadInput, whose place is `input.line()`.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include "element.hpp"
#include "load/text_input.hpp"

namespace modstore::cli {

inline constexpr int dump_version = 1;
/// The container that stands for LMDB's unnamed database.
inline constexpr std::string_view mdb_unnamed = "main";

inline constexpr std::size_t max_record_size = std::size_t{64} << 20;
/// Enough for the largest key and value in hexadecimal.
inline constexpr std::size_t max_dump_line_size = (std::size_t{2} << 30) + (std::size_t{4} << 20);

struct ContainerShape {
  std::string name;
  std::string kind;
  std::string key_type;    ///< Empty if it has no keys.
  std::string value_type;  ///< Empty in a set.
};

/// Where elements go.
class Destination {
 public:
  virtual ~Destination() = default;

  /// The elements that follow belong to this container.
  virtual void open(const ContainerShape& shape) = 0;
  /// Stored bytes. What the container does not have is empty.
  virtual void add(std::string_view key, std::string_view value) = 0;
  /// Something that the user should hear, although the load goes on.
  virtual void warn(const std::string& message) = 0;
};

/// What `dump` writes: one dump, or several in a row.
void read_dump(TextInput& input, Destination& destination);

/// The field of a record that is its key, and the type to store that as.
struct KeyField {
  std::string name;
  ElementType type;
};

/// JSON Lines or one JSON array. Adds each record, as compact JSON, to the container that is already open.
void read_records(TextInput& input, const std::optional<KeyField>& key, Destination& destination);

/// What `mdb_dump` writes. With `into`, the input must hold one database, which gets that name.
void read_mdb(TextInput& input, const std::optional<std::string>& into, Destination& destination);

inline bool is_blank(std::string_view line) { return line.find_first_not_of(" \t\n") == line.npos; }

}  // namespace modstore::cli
