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
  /// The input has no types, so its "string" stands for stored bytes of any type.
  bool is_untyped = false;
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

/// The container that people's own records go into.
struct RecordTarget {
  ContainerShape shape;
  /// The field of a record that is its key. A map needs one, and no other kind has one.
  std::optional<std::string> key_field;
  /// Opened instead of `shape` if the first record does not fit that.
  std::optional<ContainerShape> fallback;
};

/// JSON Lines or one JSON array. Where values are strings, each is a whole record as compact JSON. A value of another
/// type is read from the record or, in a map, from its one field besides the key.
void read_records(TextInput& input, const RecordTarget& target, Destination& destination);

/// What `mdb_dump` writes. With `into`, the input must hold one database, which gets that name.
void read_mdb(TextInput& input, const std::optional<std::string>& into, Destination& destination);

inline bool is_blank(std::string_view line) { return line.find_first_not_of(" \t\n") == line.npos; }

}  // namespace modstore::cli
