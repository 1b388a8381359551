// Durable containers with transactions: the interface that the paper's workloads are written against.
//
// An update outside `Store::transact` is a transaction of its own. Containers belong to their store.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "harness/data.hpp"

namespace bench {

class Container {
 public:
  virtual ~Container() = default;

  /// May take time in proportion to the size.
  virtual std::uint64_t size() = 0;
};

class Map : public Container {
 public:
  /// The value stays valid until the next call on this map.
  virtual std::optional<std::string_view> get(std::string_view key) = 0;
  virtual void put(std::string_view key, std::string_view value) = 0;
  virtual bool erase(std::string_view key) = 0;
  virtual void for_each(const std::function<void(std::string_view key, std::string_view value)>& visit) = 0;

  /// Puts `count` entries, each in a transaction of its own, from `writers` coroutines if the store has them.
  virtual void put_concurrently(unsigned /*writers*/, std::uint64_t count, const std::function<Entry()>& next) {
    for (; count > 0; --count) {
      const Entry entry = next();
      put(entry.key, entry.value);
    }
  }
};

class Set : public Container {
 public:
  virtual bool insert(std::string_view key) = 0;
  virtual bool contains(std::string_view key) = 0;
  virtual bool erase(std::string_view key) = 0;
};

/// A stack or a queue.
class List : public Container {
 public:
  virtual void push(std::uint64_t element) = 0;
  virtual std::optional<std::uint64_t> pop() = 0;
  /// In the order that `pop` would give.
  virtual void for_each(const std::function<void(std::uint64_t)>& visit) = 0;
};

class Vector : public Container {
 public:
  virtual void push_back(std::uint64_t element) = 0;
  virtual std::uint64_t at(std::uint64_t index) = 0;
  virtual void set(std::uint64_t index, std::uint64_t element) = 0;
  virtual void swap(std::uint64_t first, std::uint64_t second) = 0;
};

/// What a store asked of persistent memory.
struct Traffic {
  std::uint64_t fences = 0;
  std::uint64_t lines = 0;
};

class Store {
 public:
  virtual ~Store() = default;

  // `capacity` is the size to expect, for stores that gain from knowing it.
  virtual Map& map(const std::string& name, std::uint64_t capacity) = 0;
  virtual Set& set(const std::string& name, std::uint64_t capacity) = 0;
  virtual List& stack(const std::string& name) = 0;
  virtual List& queue(const std::string& name) = 0;
  virtual Vector& vector(const std::string& name, std::uint64_t capacity) = 0;
  /// Null if the store has none.
  virtual Map* ordered_map(const std::string& /*name*/) { return nullptr; }

  /// Makes the updates of `body` durable, all or none. Transactions do not nest.
  virtual void transact(const std::function<void()>& body) = 0;

  /// Runs `body`, perhaps slowly, and counts its fences and flushed cache lines.
  virtual Traffic count_traffic(const std::function<void()>& body) = 0;
  /// The bytes in reachable nodes or objects.
  virtual std::uint64_t live_bytes() = 0;
  [[nodiscard]] virtual std::string settings() const = 0;
};

/// Calls `operation` with 0 to `count` - 1, many calls in a transaction.
inline void in_batches(Store& store, std::uint64_t count, const std::function<void(std::uint64_t)>& operation,
                       std::uint64_t batch = 1000) {
  for (std::uint64_t first = 0; first < count; first += batch) {
    store.transact([&] {
      for (std::uint64_t i = first; i < count && i < first + batch; ++i) operation(i);
    });
  }
}

struct PoolPlan {
  std::string path;
  /// The bytes that the workload is expected to need.
  std::uint64_t size = 0;
  /// Whether those bytes are faulted in before the store is handed out.
  bool prefault = false;
  /// Whether modstore is to flush and fence even if the file is not on persistent memory.
  bool force_pmem = true;
};

/// Creates the pool, or opens it with the containers that it has.
std::unique_ptr<Store> open_modstore(const PoolPlan& plan);
/// Creates a new pool.
std::unique_ptr<Store> create_libpmemobj(const PoolPlan& plan);
/// The same, with one map and one vector. Null if the processor is too old for it.
std::unique_ptr<Store> create_floor(const PoolPlan& plan);

}  // namespace bench
