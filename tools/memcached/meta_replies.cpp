#include "meta_replies.hpp"

#include "statistics.hpp"
#include "words.hpp"

namespace memcached {
namespace {

/// Answers `flag` if it is one that returns a part of the request.
void append_echo(std::string& out, const Request& request, std::string_view flag) {
  if (flag[0] == 'O') out.append(" ").append(flag);
  if (flag[0] == 'k') out.append(" k").append(request.key).append(request.meta.has('b') ? " b" : "");
}

void append_time_to_live(std::string& out, const Header& header, Time now) {
  if (header.expires == never) {
    out.append("-1");
  } else {
    append_number(out, header.expired(now) ? 0 : header.expires - now);
  }
}

/// Answers a flag that only mg knows.
void append_property(std::string& out, char letter, const Item& item) {
  if (letter == 'f') append_number(out.append(" f"), item.header.flags);
  if (letter == 's') append_number(out.append(" s"), item.data.size());
  // Reads leave no trace in the pool, so every item looks new and unread.
  if (letter == 'h') out.append(" h0");
  if (letter == 'l') out.append(" l0");
}

/// Tells who is to recache the item. The first client to find it stale or `due` claims that task.
void append_claim(std::string& out, Header& header, bool due) {
  if (header.claimed) out.append(" Z");
  if (header.stale) out.append(" X");
  if (header.claimed || !(due || header.stale)) return;
  out.append(" W");
  header.claimed = true;
}

}  // namespace

void append_status(std::string& out, const Request& request, std::string_view code, std::uint64_t cas) {
  if (request.meta.has('q') && (code == "HD" || code == "EN")) return;
  out.append(code);
  std::string_view flags = request.meta.text;
  for (std::string_view flag = take_word(flags); !flag.empty(); flag = take_word(flags)) {
    append_echo(out, request, flag);
    if (flag[0] == 'c' && request.command == Command::meta_set) append_number(out.append(" c"), cas);
  }
  out.append("\r\n");
}

Header append_item(std::string& out, const Request& request, Item item, bool created, Time now) {
  const MetaFlags& meta = request.meta;
  const bool is_get = request.command == Command::meta_get;
  const std::size_t start = out.size();
  Header& header = item.header;
  bool due = created;

  out.append(meta.has('v') ? "VA " : "HD");
  if (meta.has('v')) append_number(out, item.data.size());
  std::string_view flags = meta.text;
  for (std::string_view flag = take_word(flags); !flag.empty(); flag = take_word(flags)) {
    switch (flag[0]) {
      case 'T':
        header.expires = time_of(request.expiry, now);
        break;
      case 'N':
        if (created) header.expires = time_of(meta.created_expiry, now);
        break;
      case 'R':
        due = due || (header.expires != never && header.expires < time_of(meta.recache_expiry, now));
        break;
      case 't':
        append_time_to_live(out.append(" t"), header, now);
        break;
      case 'c':
        append_number(out.append(" c"), header.cas);
        break;
      default:
        append_echo(out, request, flag);
        if (is_get) append_property(out, flag[0], item);
    }
  }
  if (is_get) append_claim(out, header, due);
  out.append("\r\n");
  if (meta.has('v')) out.append(item.data).append("\r\n");
  if (!is_get && meta.has('q')) out.resize(start);
  return header;
}

void append_description(std::string& out, const Request& request, const Item& item, std::size_t key_size, Time now) {
  append_time_to_live(out.append("ME ").append(request.key).append(" exp="), item.header, now);
  append_number(out.append(" la=0 cas="), item.header.cas);
  append_number(out.append(" fetch=no cls=1 size="), key_size + sizeof(Header) + item.data.size());
  out.append("\r\n");
}

}  // namespace memcached
