// What each command does to the pool, and what it answers.
//
// An item is a header and its data under its key. One that expires also has an entry in an index ordered by time, from
// whose front it is reclaimed. Whatever only removes items writes nothing else, so that a full pool accepts it.
module;
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "parser.hpp"
#include "statistics.hpp"

export module memcached.items;

import modstore;

export namespace memcached {

/// Seconds since 1970.
using Time = std::int64_t;
inline constexpr Time never = 0;

/// The first bytes of every stored value, little-endian.
struct [[gnu::packed]] Header {
  std::uint64_t cas = 0;
  Time expires = never;
  std::uint32_t flags = 0;

  [[nodiscard]] bool expired(Time now) const { return expires != never && expires <= now; }
};

}  // namespace memcached

/// Decodes the header of a whole item, so that looking at one does not copy its data.
template <>
struct modstore::Codec<memcached::Header> {
  static constexpr std::string_view name = Codec<std::string>::name;

  static std::string_view encode(const memcached::Header& header) {
    return {reinterpret_cast<const char*>(&header), sizeof header};
  }
  static memcached::Header decode(std::string_view item) {
    memcached::Header header;
    if (item.size() < sizeof header) throw Error(ErrorCode::corruption, "an item is shorter than its header");
    std::memcpy(&header, item.data(), sizeof header);
    return header;
  }
};

namespace memcached {

using HeaderCodec = modstore::Codec<Header>;

constexpr std::string_view cas_limit_name = "cas_limit";
constexpr std::string_view flush_time_name = "flush_time";

/// Up to 30 days counts from now, more is a date, and less than nothing has passed already.
Time time_of(std::int64_t expiry, Time now) {
  constexpr std::int64_t longest_relative = std::int64_t{30} * 24 * 60 * 60;
  return expiry > 0 && expiry <= longest_relative ? now + expiry : expiry;
}

void append_value(std::string& out, const Request& request, std::string_view item) {
  const Header header = HeaderCodec::decode(item);
  item.remove_prefix(sizeof header);
  out.append("VALUE ").append(request.key).push_back(' ');
  append_number(out, header.flags);
  out.push_back(' ');
  append_number(out, item.size());
  if (request.with_cas) {
    out.push_back(' ');
    append_number(out, header.cas);
  }
  out.append("\r\n").append(item).append("\r\n");
}

export void append_reply(std::string& out, const Request& request, std::string_view line) {
  if (!request.noreply && !line.empty()) out.append(line).append("\r\n");
}

/// Appends the reply to a request that does not write. `item` is what a get found.
void answer_read(const Request& request, std::optional<std::string_view> item, std::string& out, Tally& tally) {
  if (request.command != Command::get) {
    append_reply(out, request, request.command == Command::end_of_keys ? "END" : request.data);
    return;
  }
  tally.count(Event::cmd_get);
  tally.count(item ? Event::get_hits : Event::get_misses);
  if (item) append_value(out, request, *item);
}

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

/// Answers requests that do not write, from durable state.
export class Viewer {
 public:
  Viewer(const Tables& tables, const modstore::Snapshot& snapshot, Time now)
      : items_(snapshot[tables.items]), now_(now), flushed_(tables.flush_is_due(snapshot, now)) {}

  void apply(const Request& request, std::string& out, Tally& tally) const {
    std::optional<std::string_view> item;
    if (request.command == Command::get && !flushed_) item = items_.peek(request.key);
    if (item && HeaderCodec::decode(*item).expired(now_)) item.reset();
    answer_read(request, item, out, tally);
  }

 private:
  modstore::Map<std::string, std::string>::View items_;
  Time now_;
  bool flushed_;
};

/// Carries out requests in one transaction. Its replies and its tally hold only if that becomes durable.
export class Editor {
 public:
  Editor(Tables& tables, const modstore::Transaction& tx, Time now, std::size_t max_value_size)
      : tables_(tables),
        tx_(tx),
        items_(tx[tables.items]),
        expiries_(tx[tables.expiries]),
        now_(now),
        max_value_size_(max_value_size),
        cas_limit_(tables.durable_cas_limit) {
    if (tables.flush_is_due(tx, now)) flush_now();
  }

  void apply(const Request& request, std::string& out) {
    switch (request.command) {
      case Command::get_and_touch:
        if (const std::optional<std::string> item = touch(request)) append_value(out, request, *item);
        return;
      case Command::touch:
        return append_reply(out, request, touch(request) ? "TOUCHED" : "NOT_FOUND");
      case Command::set:
      case Command::add:
      case Command::replace:
      case Command::cas:
        return append_reply(out, request, store(request));
      case Command::append:
      case Command::prepend:
        return append_reply(out, request, extend(request) ? "STORED" : "NOT_STORED");
      case Command::erase:
        return append_reply(out, request, erase(request.key) ? "DELETED" : "NOT_FOUND");
      case Command::increment:
      case Command::decrement:
        return append_reply(out, request, count(request));
      case Command::flush:
        flush(time_of(request.expiry, now_));
        return append_reply(out, request, "OK");
      default:
        answer_read(request, request.command == Command::get ? find(request.key) : std::nullopt, out, tally_);
    }
  }

  /// Erases up to `most` expired items.
  void reclaim(std::size_t most) {
    for (const auto& [entry, unused] : expiries_) {
      if (most-- == 0 || entry.first > now_) break;
      remove(entry.second, entry.first);
      tally_.count(Event::reclaimed);
    }
  }

  /// The bytes of items copied so far.
  [[nodiscard]] std::size_t work() const { return work_; }

  /// To be called once the transaction is durable.
  void confirm(Tally& total) const {
    tables_.durable_cas_limit = std::max(tables_.durable_cas_limit, cas_limit_);
    total.add(tally_);
  }

 private:
  static constexpr std::int64_t cas_step = std::int64_t{1} << 20;

  /// The item, if it has not expired.
  std::optional<std::string> find(std::string_view key) {
    std::optional<std::string> item = items_.get(key);
    if (item) work_ += item->size();
    if (item && HeaderCodec::decode(*item).expired(now_)) item.reset();
    return item;
  }

  std::uint64_t new_cas() {
    if (tables_.next_cas >= cas_limit_) {
      cas_limit_ = tables_.next_cas + cas_step;
      tx_[tables_.settings].insert_or_assign(cas_limit_name, cas_limit_);
    }
    return tables_.next_cas++;
  }

  /// Stores the item made of `header`, `data` and `more` in place of one that expires at `old_expiry`, or of none.
  void put(std::string_view key, Time old_expiry, const Header& header, std::string_view data,
           std::string_view more = {}) {
    if (header.expired(now_)) return remove(key, old_expiry);
    if (const Time expiry = header.expires; expiry != old_expiry) {
      if (old_expiry != never) expiries_.erase({old_expiry, std::string(key)});
      if (expiry != never) expiries_.insert({expiry, std::string(key)}, true);
    }
    std::string item;
    item.reserve(sizeof header + data.size() + more.size());
    items_.insert_or_assign(key, item.append(HeaderCodec::encode(header)).append(data).append(more));
    work_ += item.size();
  }

  void remove(std::string_view key, Time expiry) {
    items_.erase(key);
    if (expiry != never) expiries_.erase({expiry, std::string(key)});
  }

  std::string_view store(const Request& request) {
    tally_.count(Event::cmd_set);
    const bool needs_old = request.command != Command::set || !expiries_.empty();
    const std::optional<Header> old = needs_old ? tx_[tables_.headers].get(request.key) : std::nullopt;
    const bool present = old && !old->expired(now_);
    if (request.command == (present ? Command::add : Command::replace)) return "NOT_STORED";
    if (request.command == Command::cas) {
      const bool matches = present && old->cas == request.number;
      tally_.count(matches ? Event::cas_hits : present ? Event::cas_badval : Event::cas_misses);
      if (!matches) return present ? "EXISTS" : "NOT_FOUND";
    }
    const Header header{new_cas(), time_of(request.expiry, now_), request.flags};
    put(request.key, old ? old->expires : never, header, request.data);
    tally_.count(Event::total_items);
    return "STORED";
  }

  bool extend(const Request& request) {
    tally_.count(Event::cmd_set);
    const std::optional<std::string> item = find(request.key);
    if (!item || data_of(*item).size() + request.data.size() > max_value_size_) return false;
    const bool at_end = request.command == Command::append;
    rewrite(request.key, *item, at_end ? data_of(*item) : request.data, at_end ? request.data : data_of(*item));
    tally_.count(Event::total_items);
    return true;
  }

  std::string count(const Request& request) {
    const bool up = request.command == Command::increment;
    const std::optional<std::string> item = find(request.key);
    if (!item) {
      tally_.count(up ? Event::incr_misses : Event::decr_misses);
      return "NOT_FOUND";
    }
    const std::optional<std::uint64_t> old = parse_counter(data_of(*item));
    if (!old) return "CLIENT_ERROR cannot increment or decrement non-numeric value";
    tally_.count(up ? Event::incr_hits : Event::decr_hits);
    std::string digits = std::to_string(up ? *old + request.number : *old - std::min(*old, request.number));
    rewrite(request.key, *item, digits);
    return digits;
  }

  /// Gives `item` new data and a new CAS value.
  void rewrite(std::string_view key, std::string_view item, std::string_view data, std::string_view more = {}) {
    Header header = HeaderCodec::decode(item);
    header.cas = new_cas();
    put(key, header.expires, header, data, more);
  }

  /// Returns the item as it was.
  std::optional<std::string> touch(const Request& request) {
    std::optional<std::string> item = find(request.key);
    tally_.count(Event::cmd_touch);
    tally_.count(item ? Event::touch_hits : Event::touch_misses);
    if (!item) return item;
    const Header old = HeaderCodec::decode(*item);
    const Header header{old.cas, time_of(request.expiry, now_), old.flags};
    if (header.expires != old.expires) put(request.key, old.expires, header, data_of(*item));
    return item;
  }

  bool erase(std::string_view key) {
    const std::optional<Header> old = tx_[tables_.headers].get(key);
    if (old) remove(key, old->expires);
    const bool present = old && !old->expired(now_);
    tally_.count(present ? Event::delete_hits : Event::delete_misses);
    return present;
  }

  void flush(Time time) {
    tally_.count(Event::cmd_flush);
    if (time <= now_) return flush_now();
    tables_.may_have_flush_time = true;
    tx_[tables_.settings].insert_or_assign(flush_time_name, time);
  }

  void flush_now() {
    items_.clear();
    expiries_.clear();
    tx_[tables_.settings].erase(flush_time_name);
  }

  static std::string_view data_of(std::string_view item) { return item.substr(sizeof(Header)); }

  Tables& tables_;
  const modstore::Transaction& tx_;
  decltype(Tables::items)::Shadow items_;
  decltype(Tables::expiries)::Shadow expiries_;
  Time now_;
  std::size_t max_value_size_;
  std::int64_t cas_limit_;
  std::size_t work_ = 0;
  Tally tally_;
};

}  // namespace memcached
