// What the meta commands do to the items.
#include "base64.hpp"
#include "commands.hpp"
#include "meta_replies.hpp"

namespace memcached {
namespace {

/// The key under which a request's item is stored.
class StoredKey {
 public:
  /// The parser has checked the encoding.
  explicit StoredKey(const Request& request)
      : given_(request.key), decoded_(request.meta.has('b') ? decode_base64(given_) : std::nullopt) {}

  operator std::string_view() const { return decoded_ ? std::string_view(*decoded_) : given_; }

 private:
  std::string_view given_;
  std::optional<std::string> decoded_;
};

void count_lookup(Tally& tally, const Request& request, bool hit) {
  if (request.meta.has('T')) {
    tally.count(Event::cmd_touch);
    tally.count(hit ? Event::touch_hits : Event::touch_misses);
  } else {
    tally.count(Event::cmd_get);
    tally.count(hit ? Event::get_hits : Event::get_misses);
  }
}

}  // namespace

bool answer_meta_read(ItemReader& items, Time now, const Request& request, std::string& out, Tally& tally) {
  const StoredKey stored_key(request);
  const std::string_view key = stored_key;
  const std::optional<Item> item = items.find_live(key, now);
  if (!item) {
    if (request.meta.has('N')) return false;
    append_status(out, request, "EN");
  } else if (request.command == Command::meta_debug) {
    append_description(out, request, *item, key.size(), now);
  } else if (const std::size_t start = out.size(); append_item(out, request, *item, false, now) != item->header) {
    out.resize(start);
    return false;
  }
  if (request.command == Command::meta_get) count_lookup(tally, request, item.has_value());
  return true;
}

void Editor::meta_get(const Request& request, std::string& out) {
  const StoredKey key(request);
  const std::optional<Item> old = items_.find(key);
  const bool present = old && !old->header.expired(now_);
  count_lookup(tally_, request, present);
  if (!present && !request.meta.has('N')) return append_status(out, request, "EN");

  Item item = present ? *old : Item{.header = {.cas = items_.new_cas()}};
  item.header = append_item(out, request, item, !present, now_);
  if (!present || item.header != old->header) put(key, old ? old->header.expires : never, item);
  if (!present) tally_.count(Event::total_items);
}

void Editor::meta_set(const Request& request, std::string& out) {
  const StoredKey key(request);
  Request classic = request;
  classic.command = request.meta.mode;
  classic.key = key;
  const Stored stored = store(classic);
  append_status(out, request, stored.outcome.meta, stored.cas);
}

void Editor::meta_delete(const Request& request, std::string& out) {
  const StoredKey key(request);
  if (request.meta.has('C')) {
    const std::optional<Header> old = items_.find_header(key);
    if (old && !old->expired(now_) && old->cas != request.number) return append_status(out, request, "EX");
  }
  const bool found = request.meta.has('I') ? invalidate(key, request) : erase(key);
  append_status(out, request, found ? "HD" : "NF");
}

/// Marks the item as stale, for the next mg to claim. False if there is none.
bool Editor::invalidate(std::string_view key, const Request& request) {
  const std::optional<Item> old = items_.find_live(key, now_);
  tally_.count(old ? Event::delete_hits : Event::delete_misses);
  if (!old) return false;
  const Header header{.cas = items_.new_cas(),
                      .stale = true,
                      .expires = request.meta.has('T') ? time_of(request.expiry, now_) : old->header.expires,
                      .flags = old->header.flags};
  put(key, old->header.expires, {header, old->data});
  return true;
}

void Editor::meta_arithmetic(const Request& request, std::string& out) {
  const StoredKey key(request);
  const MetaFlags& meta = request.meta;
  const std::optional<Item> old = items_.find(key);
  const bool present = old && !old->header.expired(now_);
  std::optional<std::uint64_t> number = meta.initial;
  if (present) {
    if (request.number != 0 && request.number != old->header.cas) return append_status(out, request, "EX");
    number = counted(old->data, meta.mode, meta.delta);
    if (!number) return append_reply(out, request, not_a_number);
  } else {
    tally_.count(meta.mode == Command::increment ? Event::incr_misses : Event::decr_misses);
    if (!meta.has('N')) return append_status(out, request, "NF");
    tally_.count(Event::total_items);
  }
  const std::string digits = std::to_string(*number);
  Item item{renewed(present ? old->header : Header{}), digits};
  item.header = append_item(out, request, item, !present, now_);
  put(key, old ? old->header.expires : never, item);
}

}  // namespace memcached
