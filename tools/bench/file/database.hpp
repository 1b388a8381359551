// One table of 8-byte keys in ordinary files: the interface that the file workloads are written against.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "harness/data.hpp"
#include "harness/report.hpp"

namespace bench {

/// Gives the next entry to write. Its bytes stay valid until the next call.
using Source = std::function<std::pair<std::string_view, std::string_view>()>;

/// A source of what `next` returns, which has a `key` and a `value`.
template <class Next>
Source source_of(Next next) {
  return [next, entry = std::optional<decltype(next())>()]() mutable {
    entry = next();
    return std::pair<std::string_view, std::string_view>(entry->key, entry->value);
  };
}

/// A key as a number, in the same order as its bytes.
inline std::uint64_t rank_of(std::string_view key) { return __builtin_bswap64(object_from<std::uint64_t>(key)); }

/// What a scan met.
struct Scanned {
  std::uint64_t count = 0;
  std::uint64_t digest = 0;  ///< Of the keys in their order, and of each value's last byte.

  void add(std::uint64_t rank, std::string_view value) {
    ++count;
    digest = (digest * 31) + rank + static_cast<unsigned char>(value.back());
  }
  bool operator==(const Scanned&) const = default;
};

class Database {
 public:
  virtual ~Database() = default;

  /// One commit, which is durable unless the mode is `deferred`.
  virtual void put(std::string_view key, std::string_view value) = 0;
  /// Writes `count` entries, `group` to a durable commit: from that many coroutines, or in one transaction.
  virtual void put_grouped(unsigned group, std::uint64_t count, const Source& next) = 0;
  /// Writes `count` entries in the store's fastest way. They are durable when it returns.
  virtual void load(std::uint64_t count, const Source& next) = 0;
  /// Leaves the files as `put_grouped` would, but may skip the syncs on the way.
  virtual void age(unsigned group, std::uint64_t count, const Source& next) = 0;
  /// Makes every commit so far durable, in the mode `deferred`.
  virtual void flush() = 0;
  /// Finishes what the store has put off, such as checkpoints and compactions.
  virtual void settle() {}

  /// Calls `reads` in a read transaction or snapshot. Only there may `get` and `scan` be used.
  virtual void read(const std::function<void()>& reads) = 0;
  /// The value stays valid until the next call.
  virtual std::optional<std::string_view> get(std::string_view key) = 0;
  /// Visits up to `limit` entries in order, from the first whose key is not less than `from`.
  virtual Scanned scan(std::string_view from, std::uint64_t limit) = 0;

  [[nodiscard]] virtual std::string settings() const = 0;
};

enum class Mode : std::uint8_t {
  exclusive,  ///< One process writes, and syncs every commit.
  shared,     ///< Several processes do. RocksDB has no such mode.
  deferred,   ///< One process writes, and its commits do not wait for the disk.
};

struct DatabasePlan {
  /// An existing directory for this database alone.
  std::string directory;
  /// The memory that the process may use, if that is less than the data; else 0.
  std::uint64_t memory_limit = 0;
  Mode mode = Mode::exclusive;
};

// Each creates the database, or opens it.
std::unique_ptr<Database> open_modstore_map(const DatabasePlan& plan);
std::unique_ptr<Database> open_modstore_ordered(const DatabasePlan& plan);
std::unique_ptr<Database> open_lmdb(const DatabasePlan& plan);
std::unique_ptr<Database> open_rocksdb(const DatabasePlan& plan);
std::unique_ptr<Database> open_sqlite(const DatabasePlan& plan);

inline constexpr std::string_view ordered_label = "modstore ordered";

struct DatabaseKind {
  std::string_view label;
  /// What `--store` calls it.
  std::string_view store;
  std::unique_ptr<Database> (*open)(const DatabasePlan&);
  bool ordered = true;
};

inline constexpr std::array<DatabaseKind, 5> database_kinds{{
    {"modstore", "modstore", open_modstore_map, false},
    {ordered_label, "modstore", open_modstore_ordered},
    {"LMDB", "LMDB", open_lmdb},
    {"RocksDB", "RocksDB", open_rocksdb},
    {"SQLite", "SQLite", open_sqlite},
}};

}  // namespace bench
