#include "commands.hpp"

#include <algorithm>

#include "words.hpp"

namespace memcached {
namespace {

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

bool answer_read(ItemReader& items, Time now, const Request& request, std::string& out, Tally& tally) {
  if (request.command == Command::meta_get || request.command == Command::meta_debug) {
    return answer_meta_read(items, now, request, out, tally);
  }
  if (request.command != Command::get) {
    append_reply(out, request, request.command == Command::end_of_keys ? "END" : request.data);
    return true;
  }
  const std::optional<Item> item = items.find_live(request.key, now);
  tally.count(Event::cmd_get);
  tally.count(item ? Event::get_hits : Event::get_misses);
  if (item) append_value(out, request, *item);
  return true;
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
    case Command::append:
    case Command::prepend:
      return append_reply(out, request, store(request).outcome.classic);
    case Command::erase:
      return append_reply(out, request, erase(request.key) ? "DELETED" : "NOT_FOUND");
    case Command::increment:
    case Command::decrement:
      return append_reply(out, request, count(request));
    case Command::flush:
      tally_.count(Event::cmd_flush);
      items_.flush(time_of(request.expiry, now_));
      return append_reply(out, request, "OK");
    case Command::meta_get:
      return meta_get(request, out);
    case Command::meta_set:
      return meta_set(request, out);
    case Command::meta_delete:
      return meta_delete(request, out);
    case Command::meta_arithmetic:
      return meta_arithmetic(request, out);
    default:
      answer_read(items_, now_, request, out, tally_);
  }
}

void Editor::put(std::string_view key, Time old_expiry, const Item& item) {
  if (item.header.expired(now_)) return items_.erase(key, old_expiry);
  items_.put(key, old_expiry, item);
}

/// The header for new data in the item that has `old`: a new CAS value, and neither stale nor claimed.
Header Editor::renewed(const Header& old) {
  return {.cas = items_.new_cas(), .expires = old.expires, .flags = old.flags};
}

/// The number in `data`, moved by `delta`. Nothing if `data` holds none.
std::optional<std::uint64_t> Editor::counted(std::string_view data, Command direction, std::uint64_t delta) {
  const std::optional<std::uint64_t> old = parse_counter(data);
  if (!old) return std::nullopt;
  const bool up = direction == Command::increment;
  tally_.count(up ? Event::incr_hits : Event::decr_hits);
  return up ? *old + delta : *old - std::min(*old, delta);
}

Editor::Stored Editor::store(const Request& request) {
  tally_.count(Event::cmd_set);
  if (request.command == Command::append || request.command == Command::prepend) return extend(request);
  const bool needs_old = request.command != Command::set || items_.has_expiring_items();
  const std::optional<Header> old = needs_old ? items_.find_header(request.key) : std::nullopt;
  const bool present = old && !old->expired(now_);
  if (request.command == (present ? Command::add : Command::replace)) return {not_stored};
  Header header{.expires = time_of(request.expiry, now_), .flags = request.flags};
  if (request.command == Command::cas) {
    if (!present) {
      tally_.count(Event::cas_misses);
      return {not_found};
    }
    // With the I flag, a value that was computed from an older version is taken, but refreshes nothing.
    header.stale = request.meta.has('I') && request.number != 0 && request.number < old->cas;
    const bool accepted = header.stale || old->cas == request.number;
    tally_.count(accepted ? Event::cas_hits : Event::cas_badval);
    if (!accepted) return {exists};
    if (header.stale) {
      header.claimed = old->claimed;
      header.expires = old->expires;
    }
  }
  header.cas = items_.new_cas();
  put(request.key, old ? old->expires : never, {header, request.data});
  tally_.count(Event::total_items);
  return {done, header.cas};
}

Editor::Stored Editor::extend(const Request& request) {
  const std::optional<Item> item = items_.find_live(request.key, now_);
  if (!item) return {not_stored};
  if (request.number != 0 && request.number != item->header.cas) return {exists};
  if (item->data.size() + request.data.size() > max_value_size_) return {not_stored};
  const bool at_end = request.command == Command::append;
  std::string data;
  data.reserve(item->data.size() + request.data.size());
  data.append(at_end ? item->data : request.data).append(at_end ? request.data : item->data);
  const Header header = renewed(item->header);
  put(request.key, header.expires, {header, data});
  tally_.count(Event::total_items);
  return {done, header.cas};
}

std::string Editor::count(const Request& request) {
  const std::optional<Item> item = items_.find_live(request.key, now_);
  if (!item) {
    tally_.count(request.command == Command::increment ? Event::incr_misses : Event::decr_misses);
    return "NOT_FOUND";
  }
  const std::optional<std::uint64_t> number = counted(item->data, request.command, request.number);
  if (!number) return std::string(not_a_number);
  std::string digits = std::to_string(*number);
  put(request.key, item->header.expires, {renewed(item->header), digits});
  return digits;
}

/// Returns the item as it was.
std::optional<Item> Editor::touch(const Request& request) {
  const std::optional<Item> item = items_.find_live(request.key, now_);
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
