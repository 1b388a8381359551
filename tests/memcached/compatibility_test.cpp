// The server beside libmemcached's conformance test, and beside memcached itself.

#include <doctest/doctest.h>

#include <ctime>
#include <string>

#include "comparison.hpp"
#include "harness.hpp"

import modstore.test.scratch;

namespace memcached::test {
namespace {

using modstore::test::Random;
using modstore::test::Scratch;

TEST_CASE("memccapable passes every test of the text protocol") {
  for (const Events events : {Events::preferred, Events::epoll}) {
    const Scratch scratch;
    const Server server(scratch.path("pool"), {}, events);
    Process capable({"memccapable", "-a", "-t", "60", "-h", "127.0.0.1", "-p", std::to_string(server.port())});
    const int status = capable.finish();
    INFO(capable.output());
    CHECK(status == 0);
    CHECK(capable.output().find("All tests passed") != std::string::npos);
  }
}

/// Random commands on a few keys, which stay clear of the differences that docs/memcached.md lists.
class Commands {
 public:
  std::string next() {
    switch (random_.below(16)) {
      case 0:
      case 1:
      case 2:
        return store(pick({"set", "add", "replace"}), any_key());
      case 3:
        return store(pick({"append", "prepend"}), text_key());
      case 4:
      case 5:
        return store("cas", any_key());
      case 6:
      case 7:
      case 8:
        return pick({"get", "gets", "gets"}) + some_keys();
      case 9:
        return pick({"gat ", "gats "}) + expiry() + some_keys();
      case 10:
        return "touch " + any_key() + ' ' + expiry() + ending();
      case 11:
        return "delete " + any_key() + pick({"", "", " 0"}) + ending();
      case 12:
        return pick({"incr ", "decr "}) + counter_key() + ' ' + number() + ending();
      case 13:
        return "incr " + text_key() + " 7" + ending();
      case 14:
        return random_.one_in(10) ? pick({"flush_all", "flush_all 0", "flush_all -1"}) + ending()
                                  : "verbosity 0" + ending();
      default:
        return malformed() + ending();
    }
  }

 private:
  std::string pick(const Strings& choices) { return choices[random_.below(choices.size())]; }
  std::string ending() { return pick({"\r\n", "\r\n", "\r\n", "\n", "  \r\n", " noreply\r\n"}); }
  std::string text_key() { return pick({"a", "b", "caf\xc3\xa9", "get", std::string(250, 'k')}); }
  std::string counter_key() { return pick({"counter1", "counter2"}); }
  std::string any_key() { return random_.one_in(3) ? counter_key() : text_key(); }
  /// Sums stay below 2^63, past which memcached looks for a minus sign beyond the end of a counter.
  std::string number() { return std::to_string(random_() >> random_.between(8, 63)); }

  std::string some_keys() {
    std::string keys;
    for (std::uint64_t count = random_.between(1, 4); count > 0; --count) keys += ' ' + any_key();
    return keys + "\r\n";
  }

  /// Far in the future or in the past, so that no reply depends on timing.
  std::string expiry() {
    return pick({"0", "0", "0", "0", "5000", "2592000", std::to_string(std::time(nullptr) + 5000), "2592001", "-1"});
  }

  std::string text() {
    if (random_.one_in(3)) return pick({"", "9", "41", "-3", "x\r\nEND\r\n"});
    std::string letters = random_.bytes(random_.one_in(20) ? 20'000 : random_.between(1, 40));
    for (char& letter : letters) letter = static_cast<char>('a' + (letter & 15));
    return letters;
  }

  std::string store(const std::string& command, const std::string& key) {
    const std::string value = key.starts_with("counter") ? pick({"", "", "+", " ", "00"}) + number() : text();
    return command + ' ' + key + ' ' + std::to_string(random_() >> 32) + ' ' + expiry() + ' ' +
           std::to_string(value.size()) + (command == "cas" ? " @" + key + '@' : "") + ending() + value + "\r\n";
  }

  std::string malformed() {
    const std::string long_key(251, 'k');
    return pick({"",
                 "nonsense",
                 "GET a",
                 "gat",
                 "gat 0",
                 "gat x a",
                 "delete",
                 "delete a 1",
                 "delete a b c d",
                 "delete " + long_key,
                 "incr a",
                 "incr a x",
                 "decr a -1",
                 "incr a 18446744073709551616",
                 "incr " + long_key + " 1",
                 "touch a",
                 "touch a x",
                 "touch " + long_key + " 1",
                 "flush_all x",
                 "flush_all 0 0 0",
                 "verbosity",
                 "verbosity x",
                 "stats nonsense"});
  }

  Random random_;
};

TEST_CASE("random commands get the same replies as from memcached") {
  Commands commands;
  compare_with_memcached([&] { return commands.next(); }, {"STORED", "NOT_STORED", "EXISTS", "NOT_FOUND", "DELETED",
                                                           "TOUCHED", "VALUE", "END", "OK", "ERROR", "CLIENT_ERROR"});
}

}  // namespace
}  // namespace memcached::test
