// What the commands need of a store. The server implements it over a pool, and modstore-bench over libpmemobj too.
#pragma once

#include <cstdint>
#include <cstring>
#include <optional>
#include <string>
#include <string_view>

namespace memcached {

/// Seconds since 1970.
using Time = std::int64_t;
inline constexpr Time never = 0;

/// Up to 30 days counts from now, more is a date, and less than nothing has passed already.
inline Time time_of(std::int64_t expiry, Time now) {
  constexpr std::int64_t longest_relative = std::int64_t{30} * 24 * 60 * 60;
  return expiry > 0 && expiry <= longest_relative ? now + expiry : expiry;
}

/// The first bytes of every stored value, little-endian.
// NOLINTNEXTLINE(performance-trivially-destructible): it is; modules make the check see two declarations.
struct [[gnu::packed]] Header {
  std::uint64_t cas : 62 = 0;  ///< Counts up from 1, so no pool has ever used the two bits above it.
  bool stale : 1 = false;      ///< A meta command has invalidated the item, which is still served.
  bool claimed : 1 = false;    ///< An mg has told some client to recache the item.
  Time expires = never;
  std::uint32_t flags = 0;

  [[nodiscard]] bool expired(Time now) const { return expires != never && expires <= now; }
  bool operator==(const Header&) const = default;
};
static_assert(sizeof(Header) == 20);

struct Item {
  /// `stored` must be at least as long as a header, and outlive the result.
  static Item decode(std::string_view stored) {
    Item item{.data = stored.substr(sizeof(Header))};
    std::memcpy(&item.header, stored.data(), sizeof(Header));
    return item;
  }

  /// Replaces the contents of `stored`.
  void encode(std::string& stored) const {
    stored.reserve(sizeof header + data.size());
    stored.assign(reinterpret_cast<const char*>(&header), sizeof header).append(data);
  }

  Header header;
  std::string_view data;
};

/// One version of the items, expired ones included.
class ItemReader {
 public:
  virtual ~ItemReader() = default;

  /// The data stays valid until the next `find`, whatever is written meanwhile.
  virtual std::optional<Item> find(std::string_view key) = 0;

  /// As `find`, but nothing for an item that has expired.
  std::optional<Item> find_live(std::string_view key, Time now) {
    const std::optional<Item> item = find(key);
    return item && !item->header.expired(now) ? item : std::nullopt;
  }
};

/// The items inside a transaction. `old_expiry` is that of the item now under the key, or `never` if there is none.
class ItemWriter : public ItemReader {
 public:
  /// Cheaper than `find` for a large item.
  virtual std::optional<Header> find_header(std::string_view key) = 0;
  /// False only if no item has an expiry, so that a plain set need not look for the old one.
  virtual bool has_expiring_items() = 0;

  virtual void put(std::string_view key, Time old_expiry, const Item& item) = 0;
  virtual void erase(std::string_view key, Time old_expiry) = 0;
  /// Erases every item at `time`, which may have passed, in place of any flush that is still to come.
  virtual void flush(Time time) = 0;
  /// A value that no item has ever had.
  virtual std::uint64_t new_cas() = 0;
};

}  // namespace memcached
