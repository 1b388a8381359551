// The meta commands beside memcached's, and under a client library.

#include <doctest/doctest.h>

#include <string>
#include <utility>

#include "comparison.hpp"
#include "harness.hpp"

import modstore.test.scratch;
import modstore.test.skip;

namespace memcached::test {
namespace {

using modstore::test::Random;
using modstore::test::Scratch;

/// Random meta commands on a few keys, among classic ones. They stay clear of the differences that docs/memcached.md
/// lists.
class MetaCommands {
 public:
  std::string next() {
    switch (random_.below(16)) {
      case 0:
      case 1:
      case 2:
      case 3:
        return get_text();
      case 4:
      case 5:
      case 6:
        return set_text();
      case 7:
      case 8: {
        const std::string key = text_key();
        return line("md", key, {}, {"I", "I", "q", "k", opaque(), cas(key), 'T' + expiry()});
      }
      case 9:
      case 10:
        return count();
      case 11:
        return use_counter();
      case 12:
        return classic();
      case 13:
        return pick({"mn", "me a", "me b", "ma a v"}) + "\r\n";
      case 14:  // Whatever a reply shows of a time in the past differs, so these ask for none.
        return pick({"mg a T-1 v", "md b I T-1", "ms b 1 T-1\r\nx", "mg b N-1 s", "mg a T2592001"}) + "\r\n";
      default:
        return malformed() + "\r\n";
    }
  }

 private:
  /// A zero byte, a space, a line ending and a byte above 127.
  static inline const std::string binary_key = "ACANCv8=";

  std::string pick(const Strings& choices) { return choices[random_.below(choices.size())]; }
  std::string text_key() { return pick({"a", "a", "b", binary_key, std::string(250, 'k')}); }
  std::string counter_key() { return pick({"counter1", "counter2"}); }
  /// Sums stay below 2^63, past which memcached looks for a minus sign beyond the end of a counter.
  std::string number() { return std::to_string(random_() >> random_.between(8, 63)); }
  std::string opaque() { return 'O' + number(); }
  std::string expiry() { return pick({"0", "5000", "50000", "2592000"}); }
  /// 1 is never above an item's CAS value, and the last always is.
  std::string cas(const std::string& key) {
    return 'C' + pick({'@' + key + '@', '@' + key + '@', "0", "1", "99999999"});
  }

  /// Has all of `flags` and some of `optional`, in any order.
  std::string line(const std::string& name, const std::string& key, Strings flags, const Strings& optional,
                   const std::string& size = "") {
    for (const std::string& flag : optional) {
      if (random_.one_in(3) && (flags.empty() || flags.back() != flag)) flags.push_back(flag);
    }
    if (key == binary_key) flags.emplace_back("b");
    std::string text = name + ' ' + key + size;
    for (; !flags.empty(); flags.pop_back()) {
      std::swap(flags.back(), flags[random_.below(flags.size())]);
      text += ' ' + flags.back();
    }
    return text + pick({"\r\n", "\r\n", "\n", " \r\n"});
  }

  std::string get_text() {
    const std::string key = text_key();
    const std::string echo = key == binary_key ? "Lpath" : "k";  // memcached may return that key decoded.
    return line("mg", key, {},
                {"c", "f", echo, echo, "q", "s", "t", "u", "v", "v", opaque(), "Pproxy", 'N' + expiry(), 'T' + expiry(),
                 pick({"R0", "R1000", "R20000", "R900000"})});
  }

  std::string set_text() {
    const std::string key = text_key();
    const std::string value = pick({"", "x", "flush_all", "x\r\nmn\r\n", 'x' + number()});
    return line("ms", key, {},
                {"c", "k", "q", "I", opaque(), cas(key), 'F' + std::to_string(random_() >> 32), 'T' + expiry(),
                 pick({"MS", "ME", "MR", "MA", "MP"})},
                ' ' + std::to_string(value.size())) +
           value + "\r\n";
  }

  std::string count() {
    const std::string key = counter_key();
    const std::string time = expiry();
    const std::string text = line("ma", key, {"k"},
                                  {"c", "t", "v", "v", opaque(), cas(key), 'D' + number(), 'J' + number(), 'T' + time,
                                   pick({"MI", "M+", "MD", "M-"}), random_.one_in(4) ? "q" : 'N' + expiry()});
    // memcached may report the new expiry and then lose it.
    return text.find(" T") == std::string::npos ? text : text + "touch " + key + ' ' + time + "\r\n";
  }

  std::string use_counter() {
    const std::string key = counter_key();
    return pick({line("mg", key, {"k"}, {"c", "f", "t", "v"}), line("md", key, {}, {"q", cas(key)}),
                 "ms " + key + " 2 F7\r\n41\r\n", "incr " + key + " 1\r\n"});
  }

  std::string classic() {
    if (random_.one_in(40)) return "flush_all\r\n";
    return pick({"gets a b\r\n", "gat 5000 a\r\n", "touch b 50000\r\n", "delete a\r\n", storing("set", "a", "x", "3 0"),
                 storing("append", "b", "x"), "cas a 0 0 1 @a@\r\nx\r\n"});
  }

  std::string malformed() {
    const std::string flag = pick({"Y", "q q", "Tx", "T", "Nx", "Rx", "Cx", "C-1", "Fx", "Dx", "Jx", "M", "MSS"});
    const std::string name = pick({"mg", "md", "ma"});
    return pick({name + " a " + flag, "ms a 9 " + flag + "\r\nflush_all", name, "me", name + " YQ b", "me YQ b",
                 name + ' ' + std::string(251, 'k'), "mg a O" + std::string(33, 'o'), "ma a Mx",
                 "ms a 9 Mx\r\nflush_all", "ms YQ 9 b\r\nflush_all"});
  }

  Random random_;
};

TEST_CASE("random meta commands get the same replies as from memcached") {
  MetaCommands commands;
  compare_with_memcached([&] { return commands.next(); },
                         {"HD", "VA", "EN", "NS", "EX", "NF", "MN", "ME", "W", "X", "Z", "b", "CLIENT_ERROR"});
}

TEST_CASE("Ruby's Dalli works over the meta protocol") {
  if (Process({"ruby", "-e", "require 'dalli'; Dalli::Protocol::Meta"}).finish() != 0) {
    return modstore::test::skip("Ruby with Dalli 3.2 or later is not installed");
  }
  const Scratch scratch;
  const Server server(scratch.path("pool"));
  Process client({"ruby", MODSTORE_SOURCE_DIR "/tests/memcached/dalli_client.rb", std::to_string(server.port())});
  const int status = client.finish();
  INFO(client.output());
  CHECK(status == 0);
  CHECK(client.output().ends_with("all checks hold\n"));
}

}  // namespace
}  // namespace memcached::test
