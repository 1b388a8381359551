// How items lie in the pool.
//
// An item is a header and its data under its key. One that expires also has an entry in an index ordered by time, from
// whose front it is reclaimed.
module;
#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "items.hpp"

export module memcached.tables;

import modstore;

namespace memcached {

Item decode_checked(std::string_view stored) {
  if (stored.size() >= sizeof(Header)) return Item::decode(stored);
  throw modstore::Error(modstore::ErrorCode::corruption, "an item is shorter than its header");
}

}  // namespace memcached

/// Decodes the header of a whole item, so that looking at one does not copy its data.
template <>
struct modstore::Codec<memcached::Header> {
  static constexpr std::string_view name = Codec<std::string>::name;

  static std::string_view encode(const memcached::Header& header) {
    return {reinterpret_cast<const char*>(&header), sizeof header};
  }
  static memcached::Header decode(std::string_view stored) { return memcached::decode_checked(stored).header; }
};

namespace memcached {

// The keys of `Tables::settings`.
inline constexpr std::string_view cas_limit_name = "cas_limit";
inline constexpr std::string_view flush_time_name = "flush_time";

/// The server's containers, and the little that it remembers of them.
export struct Tables {
  explicit Tables(modstore::Engine& engine)
      : items(engine.map<std::string, std::string>("memcached.items")),
        headers(engine.handle<modstore::Map<std::string, Header>>(items.name())),
        expiries(engine.ordered_map<std::pair<Time, std::string>, bool>("memcached.expiries")),
        settings(engine.map<std::string, std::int64_t>("memcached.settings")),
        next_cas(settings.get(cas_limit_name).value_or(1)),
        durable_cas_limit(next_cas),
        may_have_flush_time(settings.contains(flush_time_name)) {}

  /// Whether a delayed flush_all has come due in `version`, a snapshot or a transaction. The next writer carries it
  /// out.
  template <class Version>
  [[nodiscard]] bool flush_is_due(const Version& version, Time now) const {
    return may_have_flush_time && version[settings].get(flush_time_name).value_or(now + 1) <= now;
  }

  [[nodiscard]] bool has_expired_items(const modstore::Snapshot& snapshot, Time now) const {
    const auto index = snapshot[expiries];
    return flush_is_due(snapshot, now) || (!index.empty() && index.begin()->first.first <= now);
  }

  modstore::Map<std::string, std::string> items;
  modstore::Map<std::string, Header> headers;  ///< `items` again, only for reading.
  modstore::OrderedMap<std::pair<Time, std::string>, bool> expiries;
  modstore::Map<std::string, std::int64_t> settings;

  /// Every CAS value in the pool is below the limit stored with it, and a restart begins at that limit.
  std::int64_t next_cas;
  std::int64_t durable_cas_limit;
  bool may_have_flush_time;
};

/// The items in durable state.
export class SnapshotItems final : public ItemReader {
 public:
  SnapshotItems(const Tables& tables, const modstore::Snapshot& snapshot, Time now)
      : items_(snapshot[tables.items]), flushed_(tables.flush_is_due(snapshot, now)) {}

  std::optional<Item> find(std::string_view key) override {
    const std::optional<std::string_view> stored = flushed_ ? std::nullopt : items_.peek(key);
    return stored ? std::optional(decode_checked(*stored)) : std::nullopt;
  }

 private:
  decltype(Tables::items)::View items_;
  bool flushed_;
};

export class TransactionItems final : public ItemWriter {
 public:
  TransactionItems(Tables& tables, const modstore::Transaction& tx, Time now)
      : tables_(tables),
        tx_(tx),
        items_(tx[tables.items]),
        expiries_(tx[tables.expiries]),
        now_(now),
        cas_limit_(tables.durable_cas_limit) {
    if (tables.flush_is_due(tx, now)) flush(now);
  }

  std::optional<Item> find(std::string_view key) override {
    found_ = items_.get(key);
    if (!found_) return std::nullopt;
    work_ += found_->size();
    return decode_checked(*found_);
  }

  std::optional<Header> find_header(std::string_view key) override { return tx_[tables_.headers].get(key); }

  bool has_expiring_items() override { return !expiries_.empty(); }

  void put(std::string_view key, Time old_expiry, const Item& item) override {
    if (const Time expiry = item.header.expires; expiry != old_expiry) {
      if (old_expiry != never) expiries_.erase({old_expiry, std::string(key)});
      if (expiry != never) expiries_.insert({expiry, std::string(key)}, true);
    }
    std::string stored;
    item.encode(stored);
    items_.insert_or_assign(key, stored);
    work_ += stored.size();
  }

  void erase(std::string_view key, Time old_expiry) override {
    items_.erase(key);
    if (old_expiry != never) expiries_.erase({old_expiry, std::string(key)});
  }

  void flush(Time time) override {
    if (time > now_) {
      tables_.may_have_flush_time = true;
      tx_[tables_.settings].insert_or_assign(flush_time_name, time);
      return;
    }
    items_.clear();
    expiries_.clear();
    tx_[tables_.settings].erase(flush_time_name);
  }

  std::uint64_t new_cas() override {
    if (tables_.next_cas >= cas_limit_) {
      cas_limit_ = tables_.next_cas + cas_step;
      tx_[tables_.settings].insert_or_assign(cas_limit_name, cas_limit_);
    }
    return tables_.next_cas++;
  }

  /// Erases up to `most` expired items, and returns how many.
  std::size_t reclaim(std::size_t most) {
    std::size_t count = 0;
    for (const auto& [entry, unused] : expiries_) {
      if (count == most || entry.first > now_) break;
      erase(entry.second, entry.first);
      ++count;
    }
    return count;
  }

  [[nodiscard]] Time now() const { return now_; }
  /// The bytes of items copied so far.
  [[nodiscard]] std::size_t work() const { return work_; }

  /// To be called once the transaction is durable.
  void confirm() const { tables_.durable_cas_limit = std::max(tables_.durable_cas_limit, cas_limit_); }

 private:
  static constexpr std::int64_t cas_step = std::int64_t{1} << 20;

  Tables& tables_;
  const modstore::Transaction& tx_;
  decltype(Tables::items)::Shadow items_;
  decltype(Tables::expiries)::Shadow expiries_;
  Time now_;
  std::int64_t cas_limit_;
  std::optional<std::string> found_;
  std::size_t work_ = 0;
};

}  // namespace memcached
