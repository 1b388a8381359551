#include "commands.hpp"

#include <algorithm>

namespace memcached {
namespace {

/// Up to 30 days counts from now, more is a date, and less than nothing has passed already.
Time time_of(std::int64_t expiry, Time now) {
  constexpr std::int64_t longest_relative = std::int64_t{30} * 24 * 60 * 60;
  return expiry > 0 && expiry <= longest_relative ? now + expiry : expiry;
}

std::optional<Item> find_live(ItemReader& items, std::string_view key, Time now) {
  const std::optional<Item> item = items.find(key);
  return item && !item->header.expired(now) ? item : std::nullopt;
}

void append_value(std::string& out, const Request& request, const Item& item) {
  out.append("VALUE ").append(request.key).push_back(' ');
  append_number(out, item.header.flags);
  out.push_back(' ');
  append_number(out, item.data.size());
  if (request.with_cas) {
    out.push_back(' ');
    append_number(out, item.header.cas);
  }
  out.append("\r\n").append(item.data).append("\r\n");
}

}  // namespace

void append_reply(std::string& out, const Request& request, std::string_view line) {
  if (!request.noreply && !line.empty()) out.append(line).append("\r\n");
}

void answer_read(ItemReader& items, Time now, const Request& request, std::string& out, Tally& tally) {
  if (request.command != Command::get) {
    append_reply(out, request, request.command == Command::end_of_keys ? "END" : request.data);
    return;
  }
  const std::optional<Item> item = find_live(items, request.key, now);
  tally.count(Event::cmd_get);
  tally.count(item ? Event::get_hits : Event::get_misses);
  if (item) append_value(out, request, *item);
}

void Editor::apply(const Request& request, std::string& out) {
  switch (request.command) {
    case Command::get_and_touch:
      if (const std::optional<Item> item = touch(request)) append_value(out, request, *item);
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
      tally_.count(Event::cmd_flush);
      items_.flush(time_of(request.expiry, now_));
      return append_reply(out, request, "OK");
    default:
      answer_read(items_, now_, request, out, tally_);
  }
}

void Editor::put(std::string_view key, Time old_expiry, const Item& item) {
  if (item.header.expired(now_)) return items_.erase(key, old_expiry);
  items_.put(key, old_expiry, item);
}

/// Gives the item that has `header` new data and a new CAS value.
void Editor::rewrite(std::string_view key, Header header, std::string_view data) {
  header.cas = items_.new_cas();
  items_.put(key, header.expires, {header, data});
}

std::string_view Editor::store(const Request& request) {
  tally_.count(Event::cmd_set);
  const bool needs_old = request.command != Command::set || items_.has_expiring_items();
  const std::optional<Header> old = needs_old ? items_.find_header(request.key) : std::nullopt;
  const bool present = old && !old->expired(now_);
  if (request.command == (present ? Command::add : Command::replace)) return "NOT_STORED";
  if (request.command == Command::cas) {
    if (!present) {
      tally_.count(Event::cas_misses);
      return "NOT_FOUND";
    }
    const bool matches = old->cas == request.number;
    tally_.count(matches ? Event::cas_hits : Event::cas_badval);
    if (!matches) return "EXISTS";
  }
  const Header header{items_.new_cas(), time_of(request.expiry, now_), request.flags};
  put(request.key, old ? old->expires : never, {header, request.data});
  tally_.count(Event::total_items);
  return "STORED";
}

bool Editor::extend(const Request& request) {
  tally_.count(Event::cmd_set);
  const std::optional<Item> item = find_live(items_, request.key, now_);
  if (!item || item->data.size() + request.data.size() > max_value_size_) return false;
  const bool at_end = request.command == Command::append;
  std::string data;
  data.reserve(item->data.size() + request.data.size());
  data.append(at_end ? item->data : request.data).append(at_end ? request.data : item->data);
  rewrite(request.key, item->header, data);
  tally_.count(Event::total_items);
  return true;
}

std::string Editor::count(const Request& request) {
  const bool up = request.command == Command::increment;
  const std::optional<Item> item = find_live(items_, request.key, now_);
  if (!item) {
    tally_.count(up ? Event::incr_misses : Event::decr_misses);
    return "NOT_FOUND";
  }
  const std::optional<std::uint64_t> old = parse_counter(item->data);
  if (!old) return "CLIENT_ERROR cannot increment or decrement non-numeric value";
  tally_.count(up ? Event::incr_hits : Event::decr_hits);
  std::string digits = std::to_string(up ? *old + request.number : *old - std::min(*old, request.number));
  rewrite(request.key, item->header, digits);
  return digits;
}

/// Returns the item as it was.
std::optional<Item> Editor::touch(const Request& request) {
  const std::optional<Item> item = find_live(items_, request.key, now_);
  tally_.count(Event::cmd_touch);
  tally_.count(item ? Event::touch_hits : Event::touch_misses);
  if (!item) return item;
  Item touched = *item;
  touched.header.expires = time_of(request.expiry, now_);
  if (touched.header.expires != item->header.expires) put(request.key, item->header.expires, touched);
  return item;
}

bool Editor::erase(std::string_view key) {
  const std::optional<Header> old = items_.find_header(key);
  if (old) items_.erase(key, old->expires);
  const bool present = old && !old->expired(now_);
  tally_.count(present ? Event::delete_hits : Event::delete_misses);
  return present;
}

}  // namespace memcached
